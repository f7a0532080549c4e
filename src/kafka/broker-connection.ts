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
/** The timeout for a connection with a TLS handshake or a login. Both are slow on a broker that has just started. */
const SECURE_CONNECT_TIMEOUT = 10_000;
const REQUEST_TIMEOUT = 35_000;
/** This is above a broker's default request limit of 100 MiB, and therefore larger than any record batch. */
const MAX_ANSWER_BYTES = 256 * 1024 * 1024;

const ignore = (): void => undefined;
const silent = { namespace: (): unknown => silent, debug: ignore, info: ignore, warn: ignore, error: ignore };

/**
 * A connection to one broker. `Cluster` creates it, and the first request connects and logs in. It never reconnects:
 * after `close` or any failure of the connection, the requests in flight fail and `broken` is true. The owner must then
 * create a new connection.
 *
 * kafkajs handles the connection, the login and the encoding of requests. We do not use its producer, consumer or
 * cluster. They can lose acknowledged records, deliver aborted records, skip records that retention removed, and retry
 * in ways that cannot be stopped.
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
  /** The `rest` buffers (see `send`) of the requests that kafkajs has not written yet, in the order of the requests. */
  readonly #rests: { apiKey: number; parts: readonly Buffer[] }[] = [];
  /** Every request waits for this promise, so that requests keep their order when the login is renewed. */
  #ready: Promise<void> | undefined;
  #stage: 'closed' | 'handshake' | 'greeting' | 'greeted' | 'answered' = 'closed';
  /** The time (as `performance.now()`) until which the broker reads no request from this connection. */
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
      // kafkajs's own timeout check would wake the process ten times a second for each connection.
      enforceRequestTimeout: false,
      socketFactory: ({ onConnect }: { onConnect: () => void }) => this.#open(address, onConnect),
    });
    // A kafkajs pool has a second connection for fetches. Our fetches use a separate `BrokerConnection` instead.
    this.#pool.pool[1] = this.#pool.pool[0];
    stopIdleLoop(this.#pool.pool[0]);
    this.#validateAnswers(this.#pool.pool[0]);
    this.#broker = new Broker({ connectionPool: this.#pool, logger: silent });
  }

  /** Sends a request that kafkajs can encode. Error codes in the answer are left for the caller to check. */
  request<T>(api: string, fields: object, doing: string, timeout?: number): Promise<T> {
    const exchange = (): Exchange => {
      const { request, response } = this.#broker.lookupRequest(apiKeys[api], protocol.requests[api])(fields);
      const decode = async (payload: Buffer): Promise<unknown> => {
        const answer = (await response.decode(payload)) as { clientSideThrottleTime?: number };
        this.throttled(api, answer.clientSideThrottleTime ?? 0);
        // Otherwise kafkajs would delay the next request itself, and our timeouts could not account for that delay.
        return { ...answer, clientSideThrottleTime: 0 };
      };
      return { request, response: { decode, parse: (answer) => answer } };
    };
    return this.send(exchange, doing, timeout);
  }

  /**
   * Sends a request and returns the decoded answer. The `rest` buffers follow the encoded request, and are written to
   * the socket directly, because kafkajs would copy them three times.
   */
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

  /** Whether the broker supports this version of a request. Call it only once connected. */
  supports({ apiKey, apiVersion }: { apiKey: number; apiVersion: number }): boolean {
    const versions = this.#broker.versions[apiKey];
    return versions !== undefined && versions.minVersion <= apiVersion && apiVersion <= versions.maxVersion;
  }

  /** The remaining time, in milliseconds, for which the broker's quota delays the next request. */
  get delay(): number {
    return Math.max(0, Math.ceil(this.#throttledUntil - performance.now()));
  }

  /** Records the `throttle_time_ms` of an answer. */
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
      translate(error, this.#name, doing, this.#settingHint())
    );
  }

  /**
   * Returns a hint about a setting that may be wrong. With these mistakes, a broker closes the connection without an
   * error message, exactly as it does when it shuts down.
   */
  #settingHint(): string {
    if (this.#stage === 'handshake') return ' If that listener has no TLS, set kafka.tls.enable to false.';
    if (this.#stage === 'greeting' && this.#tls) return ' If it wants a client certificate, check kafka.tls.certFile.';
    if (this.#stage === 'greeted' && !this.#login) return ' If it wants a login, set kafka.sasl.user and its password.';
    return '';
  }

  /** A broker closes the connection on a request version that it does not know, which would look like an outage. */
  #requireVersion({ apiKey, apiVersion }: Exchange['request'], doing: string): void {
    const versions = this.#broker.versions[apiKey];
    if (versions === undefined || versions.maxVersion < apiVersion) throw tooOld(this.#name, doing);
    if (versions.minVersion > apiVersion) {
      throw new FatalError(`Kafka at ${this.#name} is too new to ${doing} for this release. Upgrade nebula-connect.`);
    }
  }

  /**
   * Adds the checks that kafkajs lacks. It accepts any length, and it throws from the socket's listener when the bytes
   * are not a valid answer.
   */
  #validateAnswers(connection: Connection): void {
    const process = connection.processData.bind(connection);
    connection.processData = (chunk) => {
      if (this.#stage === 'greeting' && isTlsAlert(chunk))
        return this.close(
          new FatalError(`Kafka at ${this.#name} wants TLS. Set kafka.tls.enable, or kafka.tls.caFile.`),
        );
      // Otherwise kafkajs would copy a whole answer only to concatenate it with an empty buffer.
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
    const onClosed = (): void => (this.#stage === 'answered' ? this.close() : fail(new Error('it hung up')));
    socket.setNoDelay().setKeepAlive(true, 60_000);
    socket.once('connect', () => (this.#stage = 'handshake'));
    socket.once(this.#tls ? 'secureConnect' : 'connect', () => {
      this.#stage = 'greeting';
      onConnect();
    });
    socket.on('error', fail).on('end', onClosed).on('close', onClosed);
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

/** When no request is pending, kafkajs restarts a timer with zero delay forever. This prevents that. */
function stopIdleLoop({ requestQueue }: Connection): void {
  const schedule = requestQueue.scheduleCheckPendingRequests.bind(requestQueue);
  requestQueue.scheduleCheckPendingRequests = () => {
    if (requestQueue.pending.length > 0) schedule();
  };
}
