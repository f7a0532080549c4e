import http from 'node:http';
import https from 'node:https';
import { pipeline, Readable } from 'node:stream';
import type { TlsClient } from '../tls/index.ts';
import { HttpResponse, HttpTimeoutError } from './response.ts';

/** An idle connection that must not fail is closed after this time, which is before a proxy would close it. */
const BRIEF_REUSE_MILLISECONDS = 4000;

export type Method = 'GET' | 'POST' | 'PUT' | 'DELETE';

export interface HttpOptions {
  /** In milliseconds: for making a connection, and for the longest silence of the server after that. */
  readonly timeouts: { readonly connect: number; readonly idle: number };
  /** It is needed for `https:` URLs. */
  readonly tls: TlsClient | undefined;
  /**
   * A server may close an idle connection just as a request is sent on it. With `retry`, that request is sent again.
   * With `brief`, no request is sent twice, and idle connections are closed early instead. With `never`, each request
   * has a connection of its own.
   */
  readonly reuse: 'retry' | 'brief' | 'never';
}

export interface HttpRequest {
  readonly method: Method;
  readonly url: URL;
  /** Replaces the URL's path and query, and is sent exactly as it is. A URL would resolve names such as `..`. */
  readonly path?: string;
  readonly headers?: http.OutgoingHttpHeaders;
  /** A function gives a body that is streamed. It may be called more than once. */
  readonly body?: Buffer | (() => AsyncIterable<Uint8Array> | Iterable<Uint8Array>);
}

/**
 * The base of the clients for WebHDFS, Hive over HTTP and HBase's gateway. It handles connections, TLS and timeouts.
 * It follows no redirect, and it throws Node's own errors, which each caller classifies for its service.
 *
 * It connects on the first `send`. `close` ends all its connections, and a later `send` makes new ones.
 */
export class HttpClient {
  readonly #options: HttpOptions;
  readonly #agents = new Map<string, http.Agent>();

  constructor(options: HttpOptions) {
    this.#options = options;
  }

  /** Resolves when the headers have arrived. The caller must read the response to its end, or discard it. */
  send(given: HttpRequest, signal?: AbortSignal): Promise<HttpResponse> {
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      const { method, url, path = url.pathname + url.search, headers, body } = given;
      const { timeouts, reuse } = this.#options;
      const options = { method, path, headers, agent: this.#agentFor(url) };
      const request = (url.protocol === 'https:' ? https : http).request(url, options);
      // Node's `signal` option is not used. It would destroy the socket later, while another request uses it.
      const abort = (): void => void request.destroy(new Error('aborted'));
      signal?.addEventListener('abort', abort);
      let timer: NodeJS.Timeout | undefined;
      const waitFor = (what: string, milliseconds: number): void => {
        clearTimeout(timer);
        timer = setTimeout(
          () => request.destroy(new HttpTimeoutError(`no ${what} within`, milliseconds)),
          milliseconds,
        );
      };
      let answered = false;
      waitFor('connection', timeouts.connect);
      request.on('socket', (socket) => {
        if (socket.connecting) socket.once('connect', () => waitFor('answer', timeouts.idle));
        else waitFor('answer', timeouts.idle);
      });
      request.on('response', (response) => {
        answered = true;
        clearTimeout(timer);
        resolve(new HttpResponse(response, timeouts.idle));
      });
      request.on('error', (error: NodeJS.ErrnoException) => {
        const wasClosedWhileIdle = !answered && request.reusedSocket && error.code === 'ECONNRESET';
        if (wasClosedWhileIdle && reuse === 'retry') resolve(this.send(given, signal));
        else reject(error);
      });
      request.on('close', () => {
        clearTimeout(timer);
        signal?.removeEventListener('abort', abort);
      });
      if (typeof body !== 'function') return void request.end(body);
      const stream = Readable.from(body(), { objectMode: false });
      stream.on('data', () => answered || waitFor('progress', timeouts.idle));
      pipeline(stream, request, (error) => error && reject(error));
    });
  }

  /** A request that is in flight fails. */
  close(): void {
    for (const agent of this.#agents.values()) agent.destroy();
    this.#agents.clear();
  }

  #agentFor({ protocol }: URL): http.Agent {
    let agent = this.#agents.get(protocol);
    if (agent === undefined) {
      const { tls, reuse } = this.#options;
      const options = { keepAlive: reuse !== 'never', ...(reuse === 'brief' && { timeout: BRIEF_REUSE_MILLISECONDS }) };
      agent = protocol === 'https:' && tls !== undefined ? tls.agent(options) : new http.Agent(options);
      this.#agents.set(protocol, agent);
    }
    return agent;
  }
}
