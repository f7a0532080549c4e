import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import type { AddressInfo } from 'node:net';
import { ConnectError, FatalError, JobError, messageOf, Problems, settings } from '../api/index.ts';
import { abortable, isAbort, TaskGroup } from '../timers/index.ts';
import { serverTlsOptions } from '../tls/index.ts';
import { ConflictError, NotFoundError } from '../worker/errors.ts';
import type { JsonLog } from '../worker/log.ts';
import type { WorkerConfig } from '../worker/settings.ts';
import { admit } from './guard.ts';
import { findRoute, HttpError, type Reply, type Route } from './routes.ts';

const MOST_BODY_BYTES = 1024 * 1024;
const MOST_CONNECTIONS = 1000;
const REQUEST_MILLISECONDS = 30_000;

const HEADERS = {
  'Cache-Control': 'no-store',
  'Content-Security-Policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
  'Cross-Origin-Resource-Policy': 'same-origin',
  'Referrer-Policy': 'same-origin',
  'X-Content-Type-Options': 'nosniff',
};

export interface Service {
  readonly routes: readonly Route[];
  /** Called before each route that needs Kafka. */
  prepare(signal: AbortSignal): Promise<void>;
}

/**
 * The worker's only HTTP server. It serves the REST API, the metrics and the status page.
 *
 * `serve.ts` creates it, calls `listen` and then `serve`, and calls `close` when the worker has stopped. For each
 * request the server finds the route, checks access and runs the handler. An error in a handler becomes an error reply
 * in Kafka Connect's format, and does not stop the server.
 */
export class ApiServer {
  readonly #config: WorkerConfig;
  readonly #log: JsonLog;
  readonly #server: http.Server;
  readonly scheme: string;

  constructor(config: WorkerConfig, log: JsonLog) {
    const tls = serverTlsOptions('api.tls', config);
    const limits = { requestTimeout: REQUEST_MILLISECONDS, headersTimeout: REQUEST_MILLISECONDS };
    this.#config = config;
    this.#log = log;
    this.scheme = tls ? 'https' : 'http';
    // A health probe has no client certificate. So TLS accepts every client, and `admit` checks the certificate on the
    // routes that need it.
    this.#server = tls
      ? https.createServer({ ...tls, ...limits, rejectUnauthorized: false })
      : http.createServer(limits);
    this.#server.maxConnections = MOST_CONNECTIONS;
  }

  /** Starts listening, and resolves with the port number. */
  async listen(): Promise<number> {
    const address = this.#config['api.listen'];
    try {
      await once(this.#server.listen(address.port, address.host), 'listening');
    } catch (error) {
      throw new FatalError(
        `The API cannot listen on ${settings.showAddress(address)} (${messageOf(error)}). Set api.listen to a free address.`,
      );
    }
    this.#server.on('error', (error) => this.#log.warn(`The API could not take a connection: ${messageOf(error)}`));
    return (this.#server.address() as AddressInfo).port;
  }

  serve(service: Service, signal: AbortSignal): void {
    this.#server.on('request', (request, response) => {
      this.#answer(service, request, signal)
        .catch((error: unknown) => this.#failure(error))
        .then((reply) => respond(reply, response))
        .catch(() => response.destroy());
    });
  }

  close(): void {
    this.#server.close();
    this.#server.closeAllConnections();
  }

  async #answer(service: Service, request: http.IncomingMessage, stopping: AbortSignal): Promise<Reply> {
    const [path, query] = (request.url ?? '/').split(/\?(.*)/s);
    const { route, params } = findRoute(service.routes, request.method ?? '', path);
    if (route.kind !== 'open') admit(request, this.#config);
    const needsKafka = route.kind !== 'open' && route.kind !== 'local';
    const taskGroup = new TaskGroup(...(needsKafka ? [stopping] : []));
    const timer = route.kind === 'slow' ? undefined : setTimeout(() => taskGroup.stop(), REQUEST_MILLISECONDS);
    const { signal } = taskGroup;
    try {
      if (needsKafka) await service.prepare(signal);
      const bytes = (): Promise<Buffer> => abortable(bodyOf(request), signal);
      const json = async (): Promise<unknown> => parseJson(request, await bytes());
      return await route.handle({
        params,
        query: new URLSearchParams(query),
        accepts: request.headers.accept ?? '',
        signal,
        bytes,
        json,
      });
    } finally {
      clearTimeout(timer);
      await taskGroup.join();
    }
  }

  #failure(error: unknown): Reply {
    const reply = (status: number, message = messageOf(error)): Reply => ({
      status,
      body: { error_code: status, message },
    });
    if (error instanceof HttpError) return reply(error.status);
    if (error instanceof NotFoundError) return reply(404);
    if (error instanceof ConflictError) return reply(409);
    if ((error instanceof Problems ? error.errors : [error]).every((own) => own instanceof JobError)) return reply(400);
    if (error instanceof ConnectError) return reply(500);
    if (isAbort(error))
      return reply(500, 'Request timed out, or the worker is stopping. Check Kafka, and whether it took effect.');
    this.#log.error(error instanceof Error ? String(error.stack) : messageOf(error));
    return reply(500, "This is a fault in nebula-connect. The worker's log has a trace to report.");
  }
}

function respond({ status, body, type, location }: Reply, response: http.ServerResponse): void {
  const content = body === undefined ? '' : type === undefined ? JSON.stringify(body) : (body as string | Buffer);
  response.writeHead(status, {
    ...HEADERS,
    ...(body !== undefined && { 'Content-Type': type ?? 'application/json' }),
    ...(status !== 204 && { 'Content-Length': Buffer.byteLength(content) }),
    ...(location !== undefined && { Location: location }),
    ...(status === 401 && { 'WWW-Authenticate': 'Basic realm="nebula-connect", charset="UTF-8"' }),
  });
  response.end(content);
}

/**
 * Reads the request's body. Bytes beyond the size limit are read and dropped until the request times out, so that the
 * client can still receive the error reply.
 */
function bodyOf(request: http.IncomingMessage): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let length = 0;
    request.on('data', (chunk: Buffer) => {
      if ((length += chunk.length) <= MOST_BODY_BYTES) chunks.push(chunk);
      else reject(new HttpError(413, 'The body is larger than 1 MiB, which is the most. Split the job.'));
    });
    request.on('end', () => resolve(Buffer.concat(chunks)));
    request.on('close', () => reject(new HttpError(400, 'The body was cut short.')));
  });
}

function parseJson({ headers }: http.IncomingMessage, bytes: Buffer): unknown {
  if (!/^application\/json\s*(;|$)/i.test(headers['content-type'] ?? '')) {
    throw new HttpError(415, 'The body must be JSON. Send it with Content-Type: application/json.');
  }
  try {
    return JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(bytes));
  } catch (error) {
    // The parser's own message may quote a password.
    const position = /position (\d+)/.exec(messageOf(error))?.[1];
    throw new JobError(
      `The body is not JSON in UTF-8${position ? `, at character ${position}` : ''}. Check its quotes and commas.`,
    );
  }
}
