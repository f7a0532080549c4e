import http from 'node:http';
import { type ConnectError, FatalError, type Json, messageOf, RetriableError } from '../../api/index.ts';
import { excerpt } from '../../text/index.ts';
import { TaskGroup } from '../../timers/index.ts';
import { TlsClient } from '../../tls/index.ts';
import { AnswerTooLargeError, openApi, type RegistryApi, type RegistryResponse } from './api.ts';
import type { RegistryConfig } from './settings.ts';

export interface Answer {
  readonly status: number;
  /** `undefined` if it is not JSON. */
  readonly body: Json | undefined;
}

/** One request. It passes `options` on among its parameters. */
export type Call = (api: RegistryApi, options: { signal: AbortSignal }) => Promise<RegistryResponse>;

/** Requests to one schema registry. Redirects are not followed, so credentials go nowhere else. */
export class RegistryClient {
  /** For messages. */
  readonly name: string;
  readonly #base: string;
  readonly #config: RegistryConfig;
  readonly #credentials: string | undefined;
  readonly #tls: TlsClient;
  #agent: http.Agent | undefined;
  #api: RegistryApi | undefined;

  constructor(url: string, config: RegistryConfig) {
    const { origin, pathname } = new URL(url);
    const { 'kafka.schemaRegistry.user': user, 'kafka.schemaRegistry.password': password = '' } = config;
    this.#base = origin + pathname.replace(/\/$/, '');
    this.name = `The schema registry at ${this.#base}`;
    this.#config = config;
    this.#tls = new TlsClient('kafka.schemaRegistry', config);
    this.#credentials = user === undefined ? undefined : Buffer.from(`${user}:${password}`).toString('base64');
  }

  /** Tries once. Throws unless a whole answer came. */
  async ask(call: Call, signal: AbortSignal): Promise<Answer> {
    const { 'kafka.schemaRegistry.user': username, 'kafka.schemaRegistry.password': password = '' } = this.#config;
    const agent = (this.#agent ??= this.#base.startsWith('https:') ? this.#tls.agent() : new http.Agent());
    this.#api ??= openApi({
      host: this.#base,
      agent,
      auth: username === undefined ? undefined : { username, password },
    });
    // The library's own timeout allows an answer to arrive slowly for ever.
    const milliseconds = this.#config['kafka.schemaRegistry.timeout'];
    const request = new TaskGroup(signal);
    const timer = setTimeout(() => request.stop(), milliseconds);
    const response = await call(this.#api, { signal: request.signal }).finally(() => clearTimeout(timer));
    await request.join();
    signal.throwIfAborted();
    const error = response.error();
    if (!error) return { status: response.status(), body: parsedJson(response.rawData() ?? '') };
    if (error instanceof AnswerTooLargeError) {
      throw new FatalError(`${this.name} gave an answer of more than 8 MiB. Check kafka.schemaRegistry.url.`);
    }
    if (error instanceof FatalError) throw error;
    throw this.#unreachable(request.signal.aborted ? `no answer within ${milliseconds / 1000} s` : error);
  }

  /** Gives the error for an unexpected answer. `doing` completes the words "could not". */
  failure({ status, body }: Answer, doing: string): ConnectError {
    // The server's message is left out, because it may repeat the credentials.
    if (status === 401 || status === 403) {
      return new FatalError(
        `${this.name} did not let us ${doing} (HTTP ${status}). Check kafka.schemaRegistry.user and password, and that user's rights.`,
      );
    }
    const said = (body as { message?: Json } | null | undefined)?.message;
    const cause = `${this.name} could not ${doing} (HTTP ${status}${typeof said === 'string' ? `: ${this.#shown(said)}` : ''}).`;
    if (status >= 500 || status === 408 || status === 429) return new RetriableError(cause);
    if (status === 409 || status === 422) return new FatalError(cause);
    // A proxy with no registry behind it gives these too.
    const Kind = status === 404 || status < 300 ? RetriableError : FatalError;
    return new Kind(`${cause} That is not how a registry answers: check kafka.schemaRegistry.url.`);
  }

  close(): void {
    this.#agent?.destroy();
  }

  #shown(text: string): string {
    const secrets = [this.#credentials, this.#config['kafka.schemaRegistry.password']];
    const hidden = secrets.reduce<string>((rest, secret) => (secret ? rest.replaceAll(secret, '***') : rest), text);
    return excerpt(hidden.replace(/[\s\p{Cc}]+/gu, ' '));
  }

  #unreachable(error: unknown): ConnectError {
    const refusal = this.#tls.refusal(error, `the schema registry at ${this.#base}`, 'kafka.schemaRegistry.url');
    if (refusal !== undefined) return refusal;
    return new RetriableError(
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
