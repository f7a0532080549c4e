import { JobError, settings } from '../../../src/api/index.ts';
import { HttpClient, type HttpResponse, HttpTimeoutError } from '../../../src/http/index.ts';
import { type Endpoint, NO_KERBEROS } from '../endpoint.ts';
import {
  connectionFailure,
  LOGIN_MILLISECONDS,
  loginRefused,
  MAX_REPLY_BYTES,
  ReplyTooLong,
  serverName,
  silence,
  type Transport,
} from './transport.ts';

const MAX_COOKIES = 32;

/** Hive's HTTP transport. Each call is one POST request. */
export class HttpTransport implements Transport {
  readonly #endpoint: Endpoint;
  readonly #http: HttpClient;
  /** Hive's cookie avoids a login for each call. A load balancer's cookie keeps the session on its server. */
  readonly #cookies = new Map<string, string>();
  #answered = false;

  constructor(endpoint: Endpoint) {
    const { tls, timeout } = endpoint;
    const timeouts = { connect: Math.min(timeout, LOGIN_MILLISECONDS), idle: timeout };
    this.#endpoint = endpoint;
    // A call must not be sent twice: a repeated fetch would skip a page of rows.
    this.#http = new HttpClient({ timeouts, tls, reuse: 'brief' });
  }

  async exchange(body: Buffer): Promise<Buffer> {
    try {
      return await this.#post(body);
    } catch (error) {
      const cause = error instanceof HttpTimeoutError ? silence(error.milliseconds) : error;
      throw connectionFailure(this.#endpoint, cause, this.#answered);
    }
  }

  disconnect(): void {
    this.#http.close();
  }

  async #post(body: Buffer): Promise<Buffer> {
    const { address, httpPath: path, user, password = 'anonymous', tls } = this.#endpoint;
    const url = new URL(`${tls ? 'https' : 'http'}://${settings.showAddress(address)}`);
    const headers = {
      'content-type': 'application/x-thrift',
      accept: 'application/x-thrift',
      authorization: `Basic ${Buffer.from(`${user}:${password}`).toString('base64')}`,
      // Hive's filters against forged requests need these headers, with any value.
      'x-xsrf-header': 'true',
      'x-csrf-token': 'true',
      ...(this.#cookies.size > 0 && { cookie: [...this.#cookies.values()].join('; ') }),
    };
    const response = await this.#http.send({ method: 'POST', url, path, headers, body });
    this.#answered = true;
    if (response.status !== 200) {
      response.discard();
      throw this.#errorOf(response);
    }
    this.#keepCookies(response);
    const reply = await response.bytes(MAX_REPLY_BYTES);
    if (reply === undefined) throw new ReplyTooLong(this.#endpoint);
    return reply;
  }

  #keepCookies({ headers }: HttpResponse): void {
    for (const header of headers['set-cookie'] ?? []) {
      const [cookie] = header.split(';');
      const [name] = cookie.split('=');
      this.#cookies.delete(name);
      this.#cookies.set(name, cookie);
      if (this.#cookies.size > MAX_COOKIES) this.#cookies.delete([...this.#cookies.keys()][0]);
    }
  }

  #errorOf({ status, headers }: HttpResponse): Error {
    const endpoint = this.#endpoint;
    if (status >= 500 || status === 408 || status === 429) return new Error(`HTTP status ${status}`);
    if (/^negotiate/i.test(headers['www-authenticate'] ?? '') && endpoint.password === undefined) {
      return new JobError(`${serverName(endpoint)} asks for Kerberos. ${NO_KERBEROS}`);
    }
    if (status === 401 || status === 403) return loginRefused(endpoint, `HTTP status ${status}`);
    return new JobError(
      `${serverName(endpoint)} answered with HTTP status ${status}. Check the port in hive.server, and hive.httpPath.`,
    );
  }
}
