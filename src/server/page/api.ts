/** Calls the worker that served the page. If the request fails, it throws an error with the worker's message. */
export async function call<T>(method: string, ...path: string[]): Promise<T> {
  // Build the URL without the credentials that the page's address may contain, because fetch rejects such a URL.
  const url = new URL(path.map(encodeURIComponent).join('/'), location.origin + location.pathname);
  const response = await fetch(url, { method, signal: method === 'GET' ? AbortSignal.timeout(35_000) : null });
  const text = await response.text();
  const body: unknown = response.headers.get('Content-Type') === 'application/json' ? JSON.parse(text) : undefined;
  if (!response.ok)
    throw new Error((body as { message?: string } | undefined)?.message ?? `Status ${response.status}.`);
  return body as T;
}
