import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import type { AddressInfo } from 'node:net';
import { onTestFinished } from 'vitest';

export type Fault = (response: http.ServerResponse) => void;

export const answer =
  (status: number, body: unknown): Fault =>
  (response) =>
    response.writeHead(status).end(typeof body === 'string' ? body : JSON.stringify(body));

/**
 * A double of a schema registry, written from Confluent's API reference, for what the stack's real one cannot be made to
 * do: logins, TLS and outages. It ends with the test.
 */
export async function startRegistryDouble({ login, tls }: { login?: string; tls?: https.ServerOptions } = {}) {
  const stored: { subject: string; schema: string; references?: object[]; schemaType?: string }[] = [];
  const double = {
    url: '',
    stored,
    /** `METHOD path` of each request. */
    requests: [] as string[],
    /** The `subject` in each request's query, or null. */
    subjects: [] as (string | null)[],
    /** Each takes the place of one answer. */
    faults: [] as Fault[],
    /** Takes the place of every answer while it is set. */
    outage: undefined as Fault | undefined,
  };
  const notFound = (code: number) => answer(404, { error_code: code, message: 'Not found' });

  function route(method: string, [root, name, part, version]: string[], schema: string): Fault {
    const versions = stored.filter(({ subject }) => subject === name);
    if (root === 'schemas') return stored[Number(part) - 1] ? answer(200, stored[Number(part) - 1]) : notFound(40403);
    if (root !== 'subjects') return answer(404, { error_code: 404, message: 'HTTP 404 Not Found' });
    if (name === undefined) return answer(200, [...new Set(stored.map(({ subject }) => subject))]);
    if (method === 'GET')
      return versions[Number(version) - 1] ? answer(200, versions[Number(version) - 1]) : notFound(40402);
    const id = stored.findIndex((own) => own.subject === name && own.schema === schema) + 1;
    if (id === 0 && part === undefined) return notFound(versions.length > 0 ? 40403 : 40401);
    return answer(200, { id: id || stored.push({ subject: name, schema }) });
  }

  const serve: http.RequestListener = async (request, response) => {
    const body = Buffer.concat(await request.toArray()).toString();
    const path = request.url!.split('?')[0];
    double.requests.push(`${request.method} ${path}`);
    double.subjects.push(new URL(request.url!, double.url).searchParams.get('subject'));
    const given = Buffer.from(request.headers.authorization?.slice('Basic '.length) ?? '', 'base64').toString();
    const refusal =
      login !== undefined && given !== login
        ? answer(401, { error_code: 401, message: `Unauthorized: ${given}` })
        : undefined;
    const parts = path.split('/').slice(1).map(decodeURIComponent);
    (
      double.outage ??
      double.faults.shift() ??
      refusal ??
      route(request.method!, parts, body && JSON.parse(body).schema)
    )(response);
  };
  const server = (tls ? https.createServer(tls, serve) : http.createServer(serve)).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  double.url = `${tls ? 'https' : 'http'}://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return double;
}
