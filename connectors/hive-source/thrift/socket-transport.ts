import net from 'node:net';
import { JobError, RetriableError } from '../../../src/api/index.ts';
import { ByteWriter } from '../../../src/bytes/index.ts';
import { type Endpoint, NO_KERBEROS } from '../endpoint.ts';
import { summaryOf } from '../errors.ts';
import { MessageEnd } from './message-end.ts';
import { Malformed } from '../../../src/formats/thrift.ts';
import {
  connectionFailure,
  LOGIN_MILLISECONDS,
  loginRefused,
  MAX_REPLY_BYTES,
  notHive,
  ReplyTooLong,
  serverName,
  silence,
  type Transport,
} from './transport.ts';

/** The first byte of a message of Thrift's SASL handshake. */
const Sasl = { START: 1, OK: 2, BAD: 3, ERROR: 4, COMPLETE: 5 } as const;
const MAX_HANDSHAKE_BYTES = 64 * 1024;

/** Receives the next chunk, and returns the reply once it is complete. */
type Receiver = (chunk: Buffer) => Buffer | undefined;

/**
 * Hive's binary transport: Thrift on a socket, either without framing or in frames after a SASL PLAIN login.
 *
 * `Client` creates it. `exchange` connects and logs in if no socket is open, sends one request, and waits for the
 * complete reply. An error or a timeout destroys the socket and fails the call, and the next call connects again.
 * `disconnect` closes the socket.
 */
export class SocketTransport implements Transport {
  readonly #endpoint: Endpoint;
  #socket: net.Socket | undefined;
  #lastReplyBytes = 0;

  constructor(endpoint: Endpoint) {
    this.#endpoint = endpoint;
  }

  async exchange(request: Buffer): Promise<Buffer> {
    const endpoint = this.#endpoint;
    try {
      const socket = this.#socket?.readyState === 'open' ? this.#socket : await this.#connect();
      const bytes = endpoint.sasl ? withLength([], request) : request;
      const reply = await sendAndReceive(socket, bytes, this.#replyReceiver(), endpoint.timeout);
      this.#lastReplyBytes = reply.length;
      return reply;
    } catch (error) {
      throw error instanceof Malformed
        ? notHive(endpoint)
        : connectionFailure(endpoint, error, this.#lastReplyBytes > 0);
    }
  }

  disconnect(): void {
    this.#socket?.destroy();
    this.#socket = undefined;
  }

  async #connect(): Promise<net.Socket> {
    const endpoint = this.#endpoint;
    this.disconnect();
    const socket: net.Socket = endpoint.tls?.connect(endpoint.address) ?? net.connect(endpoint.address);
    // An error between calls closes the socket. The next call notices that and connects again.
    this.#socket = socket
      .setNoDelay()
      .setKeepAlive(true, 30_000)
      .on('error', () => undefined);
    const loginTimeout = Math.min(endpoint.timeout, LOGIN_MILLISECONDS);
    await watch(socket, loginTimeout, (done) => socket.once(endpoint.tls ? 'secureConnect' : 'connect', done));
    if (!endpoint.sasl) return socket;

    // Hive refuses an empty password, even if it does not check passwords.
    const credentials = Buffer.from(`\0${endpoint.user}\0${endpoint.password ?? 'anonymous'}`);
    const hello = Buffer.concat([withLength([Sasl.START], Buffer.from('PLAIN')), withLength([Sasl.OK], credentials)]);
    const answer = await sendAndReceive(socket, hello, handshakeReceiver(), loginTimeout);
    if (answer[0] === Sasl.COMPLETE) return socket;
    socket.destroy();
    const reason = summaryOf(answer.toString('utf8', 5), endpoint.password);
    if (/Unsupported mechanism/i.test(reason)) {
      throw new JobError(`${serverName(endpoint)} takes no password, so it wants Kerberos. ${NO_KERBEROS}`);
    }
    if (answer[0] === Sasl.BAD) throw loginRefused(endpoint, reason);
    throw new RetriableError(`${serverName(endpoint)} broke off the login: ${reason}.`);
  }

  #replyReceiver(): Receiver {
    const endpoint = this.#endpoint;
    const message = new ByteWriter(Math.min(MAX_REPLY_BYTES, Math.ceil(this.#lastReplyBytes * 1.1) + 1024));
    const end = new MessageEnd();
    const append = (chunk: Buffer, from: number, to: number): void => {
      if (message.length + to - from > MAX_REPLY_BYTES) throw new ReplyTooLong(endpoint);
      message.bytes(chunk, from, to);
    };
    const whole = (): Buffer | undefined => {
      if (end.reached(message.view())) return message.view();
      if (end.least > MAX_REPLY_BYTES) throw new ReplyTooLong(endpoint);
      return undefined;
    };
    if (!endpoint.sasl) {
      return (chunk) => {
        if (message.length === 0 && (chunk[0] === Sasl.BAD || chunk[0] === Sasl.ERROR)) {
          throw new JobError(`${serverName(endpoint)} wants a SASL login. Remove noSasl from hive.auth or the URL.`);
        }
        if (message.length === 0 && chunk[0] !== 0x80) throw new Malformed();
        append(chunk, 0, chunk.length);
        return whole();
      };
    }
    let [headBytes, frameLeft] = [0, 0];
    return (chunk) => {
      for (let at = 0; at < chunk.length;) {
        if (headBytes < 4) {
          frameLeft = frameLeft * 256 + chunk[at++];
          if (++headBytes < 4) continue;
          if (message.length + frameLeft > MAX_REPLY_BYTES) throw new ReplyTooLong(endpoint);
          message.reserve(frameLeft);
        }
        const to = Math.min(chunk.length, at + frameLeft);
        append(chunk, at, to);
        frameLeft -= to - at;
        at = to;
        if (frameLeft === 0) headBytes = 0;
      }
      return headBytes === 0 ? whole() : undefined;
    };
  }
}

function withLength(head: readonly number[], body: Buffer): Buffer {
  const bytes = Buffer.concat([Buffer.from([...head, 0, 0, 0, 0]), body]);
  bytes.writeUInt32BE(body.length, head.length);
  return bytes;
}

function handshakeReceiver(): Receiver {
  let bytes = Buffer.alloc(0);
  return (chunk) => {
    bytes = Buffer.concat([bytes, chunk]);
    if (bytes[0] < Sasl.BAD || bytes[0] > Sasl.COMPLETE) throw new Malformed();
    if (bytes.length < 5) return undefined;
    const length = 5 + bytes.readUInt32BE(1);
    if (length > MAX_HANDSHAKE_BYTES) throw new Malformed();
    return bytes.length >= length ? bytes.subarray(0, length) : undefined;
  };
}

/**
 * Waits for `start` to call `done`. If a close, an error or a timeout comes first, the socket ends and this rejects.
 */
function watch<T>(socket: net.Socket, milliseconds: number, start: (done: (result: T) => void) => void): Promise<T> {
  return new Promise<T>((resolve, reject) => {
    const closed = (): void => reject(new Error('the connection was closed'));
    const silent = (): void => void socket.destroy(silence(milliseconds));
    if (socket.destroyed) return closed();
    socket.setTimeout(milliseconds).once('timeout', silent).once('error', reject).once('close', closed);
    start((result) => {
      socket.setTimeout(0).off('timeout', silent).off('error', reject).off('close', closed);
      resolve(result);
    });
  });
}

function sendAndReceive(socket: net.Socket, request: Buffer, receive: Receiver, timeout: number): Promise<Buffer> {
  return watch(socket, timeout, (done) => {
    const take = (chunk: Buffer): void => {
      try {
        const answer = receive(chunk);
        if (answer === undefined) return;
        socket.off('data', take);
        done(answer);
      } catch (error) {
        socket.destroy(error as Error);
      }
    };
    socket.on('data', take).write(request);
  });
}
