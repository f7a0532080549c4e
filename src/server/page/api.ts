/** Calls the worker that served the page. Throws its message if it refuses. */
export async function call<T>(method: string, ...path: string[]): Promise<T> {
  // Without the login that the page's own address may hold, which fetch would refuse.
  const url = new URL(path.map(encodeURIComponent).join('/'), location.origin + location.pathname);
  const response = await fetch(url, { method, signal: method === 'GET' ? AbortSignal.timeout(35_000) : null });
  const text = await response.text();
  const body: unknown = response.headers.get('Content-Type') === 'application/json' ? JSON.parse(text) : undefined;
  if (!response.ok)
    throw new Error((body as { message?: string } | undefined)?.message ?? `Status ${response.status}.`);
  return body as T;
}
