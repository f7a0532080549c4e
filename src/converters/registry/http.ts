import http from 'node:http';
import https from 'node:https';
import {
  type ConnectError,
  excerpt,
  FatalError,
  type Json,
  messageOf,
  PassingError,
  TlsClient,
} from '../../api/index.ts';
import type { RegistryConfig } from './settings.ts';

const MEDIA_TYPE = 'application/vnd.schemaregistry.v1+json';
const MAX_ANSWER_BYTES = 8 * 1024 * 1024;

export interface Answer {
  readonly status: number;
  /** `undefined` if it is not JSON. */
  readonly body: Json | undefined;
}

/** Requests to one schema registry. Redirects are not followed, so credentials go nowhere else. */
export class RegistryHttp {
  /** For messages. */
  readonly name: string;
  readonly #base: string;
  readonly #config: RegistryConfig;
  readonly #credentials: string | undefined;
  readonly #tls: TlsClient;
  #agent: http.Agent | undefined;

  constructor(url: string, config: RegistryConfig) {
    const { origin, pathname } = new URL(url);
    const { 'kafka.schemaRegistry.user': user, 'kafka.schemaRegistry.password': password = '' } = config;
    this.#base = origin + pathname.replace(/\/$/, '');
    this.name = `The schema registry at ${this.#base}`;
    this.#config = config;
    this.#tls = new TlsClient('kafka.schemaRegistry', config);
    this.#credentials = user === undefined ? undefined : Buffer.from(`${user}:${password}`).toString('base64');
  }

  /** Tries once: a GET, or a POST of `content`. Throws unless a whole answer came. */
  async ask(target: string, content: Json | undefined, signal: AbortSignal): Promise<Answer> {
    const isSecure = this.#base.startsWith('https:');
    const agent = (this.#agent ??= isSecure ? this.#tls.agent() : new http.Agent());
    const headers = {
      accept: `${MEDIA_TYPE}, application/json`,
      ...(content === undefined ? {} : { 'content-type': MEDIA_TYPE }),
      ...(this.#credentials === undefined ? {} : { authorization: `Basic ${this.#credentials}` }),
    };
    const method = content === undefined ? 'GET' : 'POST';
    const request = (isSecure ? https : http).request(this.#base + target, { agent, method, headers, signal });
    const milliseconds = this.#config['kafka.schemaRegistry.timeout'];
    let timer: NodeJS.Timeout | undefined;
    try {
      return await new Promise<Answer>((resolve, reject) => {
        timer = setTimeout(() => reject(new Error(`no answer within ${milliseconds / 1000} s`)), milliseconds);
        request.on('error', reject);
        request.on('response', (response) => void this.#read(response).then(resolve, reject));
        request.end(content === undefined ? undefined : JSON.stringify(content));
      });
    } catch (error) {
      signal.throwIfAborted();
      throw error instanceof FatalError ? error : this.#unreachable(error);
    } finally {
      clearTimeout(timer);
      request.destroy();
    }
  }

  /** The error for an answer that is not the hoped-for one. `doing` goes on from "could not". */
  failure({ status, body }: Answer, doing: string): ConnectError {
    // What a server says of credentials may repeat them.
    if (status === 401 || status === 403) {
      return new FatalError(
        `${this.name} did not let us ${doing} (HTTP ${status}). Check kafka.schemaRegistry.user and password, and that user's rights.`,
      );
    }
    const said = (body as { message?: Json } | null | undefined)?.message;
    const cause = `${this.name} could not ${doing} (HTTP ${status}${typeof said === 'string' ? `: ${this.#shown(said)}` : ''}).`;
    if (status >= 500 || status === 408 || status === 429) return new PassingError(cause);
    if (status === 409 || status === 422) return new FatalError(cause);
    // A proxy with no registry behind it gives these too.
    const Kind = status === 404 || status < 300 ? PassingError : FatalError;
    return new Kind(`${cause} That is not how a registry answers: check kafka.schemaRegistry.url.`);
  }

  close(): void {
    this.#agent?.destroy();
  }

  async #read(response: http.IncomingMessage): Promise<Answer> {
    const chunks: Buffer[] = [];
    let size = 0;
    for await (const chunk of response as AsyncIterable<Buffer>) {
      size += chunk.length;
      if (size > MAX_ANSWER_BYTES)
        throw new FatalError(`${this.name} gave an answer of more than 8 MiB. Check kafka.schemaRegistry.url.`);
      chunks.push(chunk);
    }
    return { status: response.statusCode ?? 0, body: parsedJson(Buffer.concat(chunks).toString()) };
  }

  #shown(text: string): string {
    const secrets = [this.#credentials, this.#config['kafka.schemaRegistry.password']];
    const hidden = secrets.reduce<string>((rest, secret) => (secret ? rest.replaceAll(secret, '***') : rest), text);
    return excerpt(hidden.replace(/[\s\p{Cc}]+/gu, ' '));
  }

  #unreachable(error: unknown): ConnectError {
    const refusal = this.#tls.refusal(error, `the schema registry at ${this.#base}`, 'kafka.schemaRegistry.url');
    if (refusal !== undefined) return refusal;
    return new PassingError(
      `${this.name} cannot be reached (${this.#shown(messageOf(error))}). Check kafka.schemaRegistry.url, and that it is running.`,
    );
  }
}

export function parsedJson(text: string): Json | undefined {
  try {
    return JSON.parse(text) as Json;
  } catch {
    return undefined;
  }
}
