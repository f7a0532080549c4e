import http, { type IncomingMessage } from 'node:http';
import https from 'node:https';
import { pipeline, Readable } from 'node:stream';
import type { TlsClient } from '../tls/index.ts';
import { CHUNK_BYTES, type Content } from '../../connectors/shared/file-system/file-system.ts';

export type Method = 'GET' | 'PUT' | 'DELETE';

/** In milliseconds. */
export interface Timeouts {
  readonly connect: number;
  readonly idle: number;
}

/** Requests over connections that are kept alive. Failures are Node's own errors, not yet classed. */
export class HttpClient {
  readonly #plain = new http.Agent({ keepAlive: true });
  readonly #secure: https.Agent;
  readonly #timeouts: Timeouts;

  constructor(timeouts: Timeouts, tls: TlsClient) {
    this.#secure = tls.agent({ keepAlive: true });
    this.#timeouts = timeouts;
  }

  /** The caller reads the reply to its end or discards it. */
  send(method: Method, url: URL, signal: AbortSignal, content?: Content): Promise<Reply> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const { connect, idle } = this.#timeouts;
      const headers = content === undefined ? {} : { 'content-type': 'application/octet-stream' };
      const request =
        url.protocol === 'https:'
          ? https.request(url, { method, headers, agent: this.#secure })
          : http.request(url, { method, headers, agent: this.#plain });
      // Not the `signal` option, which would go on to destroy the socket while it serves another request.
      const abort = (): void => void request.destroy(new Error('aborted'));
      signal.addEventListener('abort', abort);
      let timer: NodeJS.Timeout | undefined;
      const allow = (time: number, what: string): void => {
        clearTimeout(timer);
        timer = setTimeout(() => request.destroy(new Error(`no ${what} within ${time} ms`)), time);
      };
      let answered = false;
      allow(connect, 'connection');
      request.on('socket', (socket) => {
        if (socket.connecting) socket.once('connect', () => allow(idle, 'answer'));
        else allow(idle, 'answer');
      });
      request.on('response', (response) => {
        answered = true;
        clearTimeout(timer);
        resolve(new Reply(response, idle));
      });
      request.on('error', (error: NodeJS.ErrnoException) => {
        // A server may close an idle connection just as we take it up again.
        if (!answered && request.reusedSocket && error.code === 'ECONNRESET')
          resolve(this.send(method, url, signal, content));
        else reject(error);
      });
      request.on('close', () => {
        clearTimeout(timer);
        signal.removeEventListener('abort', abort);
      });
      if (content === undefined) return void request.end();
      const body = Readable.from(content(), { objectMode: false });
      body.on('data', () => answered || allow(idle, 'progress'));
      pipeline(body, request, (error) => error && reject(error));
    });
  }

  close(): void {
    this.#plain.destroy();
    this.#secure.destroy();
  }
}

/**
 * A response whose body is pulled in chunks. Node's own iterator would drop the bytes that came just before a broken
 * connection, and a socket timeout would take our back-pressure for the server's silence.
 */
export class Reply {
  readonly status: number;
  readonly headers: IncomingMessage['headers'];
  readonly #response: IncomingMessage;
  readonly #idle: number;
  #queue: Buffer[] = [];
  #queued = 0;
  #outcome: 'ended' | Error | undefined;
  #wake: (() => void) | undefined;

  constructor(response: IncomingMessage, idle: number) {
    this.status = response.statusCode ?? 0;
    this.headers = response.headers;
    this.#response = response;
    this.#idle = idle;
    response.on('data', (chunk: Buffer) => {
      this.#queue.push(chunk);
      this.#queued += chunk.length;
      if (this.#queued >= CHUNK_BYTES) response.pause();
      this.#wake?.();
    });
    response.on('end', () => this.#finish('ended'));
    response.on('error', () => this.#finish(new Error('the connection broke')));
    response.on('close', () => this.#finish(new Error('the connection broke')));
  }

  /** The next chunk, or `undefined` at the end. A failure is thrown once all that came before it has been taken. */
  async next(): Promise<Buffer | undefined> {
    while (this.#queued < CHUNK_BYTES && this.#outcome === undefined) {
      const timer = setTimeout(() => this.#finish(new Error(`no data for ${this.#idle} ms`)), this.#idle);
      await new Promise<void>((resolve) => (this.#wake = resolve));
      clearTimeout(timer);
    }
    if (this.#queued === 0) {
      if (this.#outcome instanceof Error) throw this.#outcome;
      return undefined;
    }
    const chunk = Buffer.concat(this.#queue);
    this.#queue = [];
    this.#queued = 0;
    this.#response.resume();
    return chunk;
  }

  /** The whole body, or `undefined` if it is longer than `limit` bytes. */
  async text(limit: number): Promise<string | undefined> {
    const chunks: Buffer[] = [];
    let length = 0;
    for (let chunk = await this.next(); chunk !== undefined; chunk = await this.next()) {
      length += chunk.length;
      if (length > limit) return void this.discard();
      chunks.push(chunk);
    }
    return Buffer.concat(chunks).toString();
  }

  discard(): void {
    this.#finish(new Error('discarded'));
  }

  #finish(outcome: 'ended' | Error): void {
    this.#outcome ??= outcome;
    if (this.#outcome !== 'ended') this.#response.destroy();
    this.#wake?.();
  }
}
