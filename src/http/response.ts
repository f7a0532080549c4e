import type { IncomingMessage } from 'node:http';

/** The connection is paused while this many bytes wait for the caller. */
const CHUNK_BYTES = 256 * 1024;

/** The server was silent for too long. */
export class HttpTimeoutError extends Error {
  readonly milliseconds: number;

  constructor(what: string, milliseconds: number) {
    super(`${what} ${milliseconds} ms`);
    this.milliseconds = milliseconds;
  }
}

/**
 * A response whose body the caller reads in chunks. Node's own iterator is not used, because it drops the bytes that
 * arrived just before a broken connection. A socket timeout is not used either, because it would also fire while the
 * caller is slow to read.
 */
export class HttpResponse {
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
    response.on('error', () => this.#finish(new Error('the connection was closed')));
    response.on('close', () => this.#finish(new Error('the connection was closed')));
  }

  /** Gives the next chunk, or `undefined` at the end. A failure is thrown after all the bytes that came before it. */
  async next(): Promise<Buffer | undefined> {
    while (this.#queued < CHUNK_BYTES && this.#outcome === undefined) {
      const timer = setTimeout(() => this.#finish(new HttpTimeoutError('no data for', this.#idle)), this.#idle);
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

  /** Reads the whole body as UTF-8. Gives `undefined` if it is longer than `limit` bytes. */
  async text(limit: number): Promise<string | undefined> {
    return (await this.bytes(limit))?.toString();
  }

  /** Reads the whole body. Gives `undefined` if it is longer than `limit` bytes. */
  async bytes(limit: number): Promise<Buffer | undefined> {
    const chunks: Buffer[] = [];
    let length = 0;
    for (let chunk = await this.next(); chunk !== undefined; chunk = await this.next()) {
      length += chunk.length;
      if (length > limit) return void this.discard();
      chunks.push(chunk);
    }
    return Buffer.concat(chunks);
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
