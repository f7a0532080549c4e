import net from 'node:net';
import Broker from 'kafkajs/src/broker/index.js';
import ConnectionPool, { type Connection, type Exchange } from 'kafkajs/src/network/connectionPool.js';
import apiKeys from 'kafkajs/src/protocol/requests/apiKeys.js';
import protocol from 'kafkajs/src/protocol/requests/index.js';
import { type Address, type ConnectError, FatalError, RetriableError, settings } from '../api/index.ts';
import { isTlsAlert, type TlsClient } from '../tls/index.ts';
import { tooOld, translate } from './errors.ts';
import { Login } from './login.ts';
import type { KafkaConfig } from './settings.ts';
import { connectFramed } from './framed-socket.ts';
import type { Throttling } from './throttling.ts';

export type { Exchange };

const CONNECT_TIMEOUT = 4000;
/** With a handshake or a login, which a broker that has just started is slow at. */
const SECURE_CONNECT_TIMEOUT = 10_000;
const REQUEST_TIMEOUT = 35_000;
/** Above the 100 MiB that a broker takes in a request by default, and so above any record batch. */
const MAX_ANSWER_BYTES = 256 * 1024 * 1024;

const ignore = (): void => undefined;
const silent = { namespace: (): unknown => silent, debug: ignore, info: ignore, warn: ignore, error: ignore };

/**
 * The way to one broker. kafkajs does the connection, the login and the encoding of requests. Its producer, consumer
 * and cluster are not used: they can lose acknowledged records, let aborted ones through, skip records that retention
 * removed, and retry in ways that cannot be stopped.
 *
 * A link never reconnects. After any failure of the connection it is `broken`, and its owner makes a new one.
 */
export class BrokerConnection {
  readonly #name: string;
  readonly #pool: ConnectionPool;
  readonly #broker: Broker;
  readonly #tls: TlsClient | undefined;
  readonly #login: Login | undefined;
  readonly #throttling: Throttling;
  readonly #connectTimeout: number;
  readonly #sockets: net.Socket[] = [];
  readonly #inFlight = new Set<(error: Error) => void>();
  /** For the requests that kafkajs has yet to write, in their order. */
  readonly #rests: { apiKey: number; parts: readonly Buffer[] }[] = [];
  /** Every request waits for this, so they keep their order across a renewal of the login. */
  #ready: Promise<void> | undefined;
  #stage: 'closed' | 'handshake' | 'greeting' | 'greeted' | 'answered' = 'closed';
  /** Until when the broker reads no request from this connection, as `performance.now()`. */
  #throttledUntil = 0;
  broken = false;

  constructor(address: Address, config: KafkaConfig, tls: TlsClient | undefined, throttling: Throttling) {
    this.#tls = tls;
    this.#throttling = throttling;
    this.#login = config['kafka.sasl.user'] === undefined ? undefined : new Login(config);
    this.#connectTimeout = (tls ?? this.#login) ? SECURE_CONNECT_TIMEOUT : CONNECT_TIMEOUT;
    this.#name = settings.showAddress(address);
    this.#pool = new ConnectionPool({
      ...address,
      ...this.#login?.options,
      clientId: 'nebula-connect',
      logger: silent,
      connectionTimeout: this.#connectTimeout,
      // Its own check would wake the process ten times a second for each connection.
      enforceRequestTimeout: false,
      socketFactory: ({ onConnect }: { onConnect: () => void }) => this.#open(address, onConnect),
    });
    // The second connection of a pool is for fetches, which have links of their own here.
    this.#pool.pool[1] = this.#pool.pool[0];
    stopIdleLoop(this.#pool.pool[0]);
    this.#distrust(this.#pool.pool[0]);
    this.#broker = new Broker({ connectionPool: this.#pool, logger: silent });
  }

  /** Sends a request that kafkajs can encode. Error codes in the answer are left for the caller to check. */
  request<T>(api: string, fields: object, doing: string, timeout?: number): Promise<T> {
    const exchange = (): Exchange => {
      const { request, response } = this.#broker.lookupRequest(apiKeys[api], protocol.requests[api])(fields);
      const decode = async (payload: Buffer): Promise<unknown> => {
        const answer = (await response.decode(payload)) as { clientSideThrottleTime?: number };
        this.throttled(api, answer.clientSideThrottleTime ?? 0);
        // kafkajs would hold back the next request itself, which the timeouts here could not allow for.
        return { ...answer, clientSideThrottleTime: 0 };
      };
      return { request, response: { decode, parse: (answer) => answer } };
    };
    return this.send(exchange, doing, timeout);
  }

  /** `rest` goes on from what the request encodes, and is sent as it lies: kafkajs would copy it three times. */
  async send<T>(
    exchange: () => Exchange & { rest?: readonly Buffer[] },
    doing: string,
    timeout = REQUEST_TIMEOUT,
  ): Promise<T> {
    try {
      if (this.#login?.takeRenewal()) this.#ready = this.#within(timeout, this.#login.renew(this.#pool.pool[0]));
      await (this.#ready ??= this.#connect());
      if (this.broken) throw new Error('the connection was closed');
      const prepared = exchange();
      this.#requireVersion(prepared.request, doing);
      if (prepared.rest !== undefined) this.#rests.push({ apiKey: prepared.request.apiKey, parts: prepared.rest });
      const answer = (await this.#within(timeout + this.delay, this.#pool.send(prepared))) as T;
      this.#stage = 'answered';
      return answer;
    } catch (error) {
      throw this.#failed(error, doing);
    }
  }

  async connected(): Promise<this> {
    await (this.#ready ??= this.#connect()).catch((error: unknown) => {
      throw this.#failed(error, 'answer');
    });
    return this;
  }

  /** Once connected. */
  supports({ apiKey, apiVersion }: { apiKey: number; apiVersion: number }): boolean {
    const versions = this.#broker.versions[apiKey];
    return versions !== undefined && versions.minVersion <= apiVersion && apiVersion <= versions.maxVersion;
  }

  /** For how many more milliseconds the broker's quota holds back the next request. */
  get delay(): number {
    return Math.max(0, Math.ceil(this.#throttledUntil - performance.now()));
  }

  /** Notes the `throttle_time_ms` of an answer. */
  throttled(apiName: string, milliseconds: number): void {
    if (milliseconds <= 0) return;
    this.#throttledUntil = performance.now() + milliseconds;
    this.#throttling.note(apiName, milliseconds);
  }

  close(reason: Error = new RetriableError(`The connection to Kafka at ${this.#name} was closed.`)): void {
    this.broken = true;
    for (const fail of [...this.#inFlight]) fail(reason);
    this.#pool.pool[0].rejectRequests(reason);
    this.#pool.pool[0].requestQueue.destroy();
    for (const socket of this.#sockets) socket.destroy(reason);
  }

  async #connect(): Promise<void> {
    await this.#within(this.#connectTimeout, this.#broker.connect());
    this.#login?.accepted(this.#pool.pool[0]);
    this.#stage = 'greeted';
  }

  #failed(error: unknown, doing: string): ConnectError {
    const failure = this.#classify(error, doing);
    this.close(failure);
    return failure;
  }

  #classify(error: unknown, doing: string): ConnectError {
    return (
      this.#tls?.refusal(error, `Kafka at ${this.#name}`, 'kafka.brokers and kafka.tls.enable') ??
      this.#login?.refusal(error, this.#name) ??
      translate(error, this.#name, doing, this.#suspect())
    );
  }

  /** A broker hangs up without a word on these mistakes, as one that is going down does. */
  #suspect(): string {
    if (this.#stage === 'handshake') return ' If that listener has no TLS, set kafka.tls.enable to false.';
    if (this.#stage === 'greeting' && this.#tls) return ' If it wants a client certificate, check kafka.tls.certFile.';
    if (this.#stage === 'greeted' && !this.#login) return ' If it wants a login, set kafka.sasl.user and its password.';
    return '';
  }

  /** A broker hangs up on a version that it does not know, which would pass for an outage. */
  #requireVersion({ apiKey, apiVersion }: Exchange['request'], doing: string): void {
    const versions = this.#broker.versions[apiKey];
    if (versions === undefined || versions.maxVersion < apiVersion) throw tooOld(this.#name, doing);
    if (versions.minVersion > apiVersion) {
      throw new FatalError(`Kafka at ${this.#name} is too new to ${doing} for this release. Upgrade nebula-connect.`);
    }
  }

  /** kafkajs believes any length, and throws from the socket's listener on bytes that are not an answer. */
  #distrust(connection: Connection): void {
    const process = connection.processData.bind(connection);
    connection.processData = (chunk) => {
      if (this.#stage === 'greeting' && isTlsAlert(chunk))
        return this.close(
          new FatalError(`Kafka at ${this.#name} wants TLS. Set kafka.tls.enable, or kafka.tls.caFile.`),
        );
      // It would copy a whole answer in order to join it to nothing.
      if (connection.bytesBuffered === 0) connection.chunks = [];
      try {
        process(chunk);
        if (connection.bytesNeeded <= MAX_ANSWER_BYTES) return;
      } catch {
        // Reported below.
      }
      this.close(new RetriableError(`${this.#name} does not answer as a Kafka broker does. Check kafka.brokers.`));
    };
  }

  #open(address: Address, onConnect: () => void): net.Socket {
    if (this.broken) throw new Error('the connection was closed');
    let socket: net.Socket;
    try {
      socket = this.#tls?.connect(address) ?? connectFramed(address, MAX_ANSWER_BYTES);
    } catch (error) {
      // kafkajs would pass on only the message.
      queueMicrotask(() => this.close(this.#classify(error, 'answer')));
      socket = new net.Socket();
    }
    const fail = (error: Error): void => this.close(this.#classify(error, 'answer'));
    const hungUp = (): void => (this.#stage === 'answered' ? this.close() : fail(new Error('it hung up')));
    socket.setNoDelay().setKeepAlive(true, 60_000);
    socket.once('connect', () => (this.#stage = 'handshake'));
    socket.once(this.#tls ? 'secureConnect' : 'connect', () => {
      this.#stage = 'greeting';
      onConnect();
    });
    socket.on('error', fail).on('end', hungUp).on('close', hungUp);
    const write = socket.write.bind(socket);
    socket.write = (frame: Buffer): boolean => {
      if (this.#rests.at(0)?.apiKey !== frame.readInt16BE(4)) return write(frame);
      const { parts } = this.#rests.splice(0, 1)[0];
      frame.writeInt32BE(parts.reduce((size, { length }) => size + length, frame.length - 4));
      socket.cork();
      for (const part of [frame, ...parts]) write(part);
      socket.uncork();
      return true;
    };
    this.#sockets.push(socket);
    return socket;
  }

  #within<T>(milliseconds: number, work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const fail = (error: Error): void => {
        settle();
        reject(error);
      };
      const timer = setTimeout(
        () => fail(new Error(`no answer within ${Math.round(milliseconds / 100) / 10} s`)),
        milliseconds,
      );
      const settle = (): void => {
        clearTimeout(timer);
        this.#inFlight.delete(fail);
      };
      this.#inFlight.add(fail);
      void work.then(resolve, reject).finally(settle);
    });
  }
}

/** With nothing pending, kafkajs re-arms a timer of no length for ever. */
function stopIdleLoop({ requestQueue }: Connection): void {
  const schedule = requestQueue.scheduleCheckPendingRequests.bind(requestQueue);
  requestQueue.scheduleCheckPendingRequests = () => {
    if (requestQueue.pending.length > 0) schedule();
  };
}
