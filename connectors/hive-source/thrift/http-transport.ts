import http from 'node:http';
import https from 'node:https';
import { JobError } from '../../../src/api/index.ts';
import { ByteWriter } from '../../../src/bytes/index.ts';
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

/** Hive's HTTP transport: each call is a POST. */
export class HttpTransport implements Transport {
  readonly #endpoint: Endpoint;
  /** Hive's spares a login for each call, and a load balancer's keeps the session on its server. */
  readonly #cookies = new Map<string, string>();
  #agent: http.Agent | undefined;
  #request: http.ClientRequest | undefined;
  #answered = false;

  constructor(endpoint: Endpoint) {
    this.#endpoint = endpoint;
  }

  async exchange(body: Buffer): Promise<Buffer> {
    try {
      return await this.#post((this.#agent ??= this.#makeAgent()), body);
    } catch (error) {
      throw connectionFailure(this.#endpoint, error, this.#answered);
    }
  }

  hangUp(): void {
    this.#request?.destroy();
    this.#agent?.destroy();
    [this.#agent, this.#request] = [undefined, undefined];
  }

  #makeAgent(): http.Agent {
    // An idle connection is dropped before a proxy would, since a call that meets its close cannot be repeated.
    const options = { keepAlive: true, timeout: 4000 };
    return this.#endpoint.tls?.agent(options) ?? new http.Agent(options);
  }

  #post(agent: http.Agent, body: Buffer): Promise<Buffer> {
    const { address, httpPath: path, user, password = 'anonymous', tls, timeout } = this.#endpoint;
    const headers = {
      'content-type': 'application/x-thrift',
      accept: 'application/x-thrift',
      authorization: `Basic ${Buffer.from(`${user}:${password}`).toString('base64')}`,
      // Where Hive's filters against forged requests are on, they want these, with any value.
      'x-xsrf-header': 'true',
      'x-csrf-token': 'true',
      ...(this.#cookies.size > 0 && { cookie: [...this.#cookies.values()].join('; ') }),
    };
    return new Promise((resolve, reject) => {
      const connecting = Math.min(timeout, LOGIN_MILLISECONDS);
      const options = { ...address, path, method: 'POST', agent, headers, timeout: connecting };
      const request = (this.#request = (tls ? https : http).request(options));
      const fail = (error: Error): void => {
        reject(error);
        request.destroy();
      };
      // This one takes over once there is a connection.
      request.setTimeout(timeout);
      request.on('timeout', () => fail(silence(request.socket?.connecting ? connecting : timeout)));
      request.on('error', reject);
      request.on('response', (response) => {
        this.#answered = true;
        response.on('error', () => reject(new Error('the connection was closed')));
        if (response.statusCode !== 200) return fail(this.#refusal(response));
        this.#keepCookies(response);
        const reply = new ByteWriter(64 * 1024);
        response.on('data', (chunk: Buffer) => {
          if (reply.length + chunk.length > MAX_REPLY_BYTES) fail(new ReplyTooLong(this.#endpoint));
          else reply.bytes(chunk);
        });
        response.on('end', () => resolve(reply.view()));
      });
      request.end(body);
    });
  }

  #keepCookies({ headers }: http.IncomingMessage): void {
    for (const header of headers['set-cookie'] ?? []) {
      const [cookie] = header.split(';');
      const [name] = cookie.split('=');
      this.#cookies.delete(name);
      this.#cookies.set(name, cookie);
      if (this.#cookies.size > MAX_COOKIES) this.#cookies.delete([...this.#cookies.keys()][0]);
    }
  }

  #refusal({ statusCode: status = 0, headers }: http.IncomingMessage): Error {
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
