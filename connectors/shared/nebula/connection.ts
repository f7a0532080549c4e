import type net from 'node:net';
import { type Address, messageOf } from '../../../src/api/index.ts';
import { isTlsAlert, type TlsClient } from '../../../src/tls/index.ts';
import stubs, { type AuthResponse, type Callback, type ExecutionResponse, type Int64 } from '../../../stubs/index.cjs';
import { openSocket } from './sockets.ts';
import { FrameWriter } from './frame-writer.ts';

const MAX_ANSWER_BYTES = 256 * 1024 * 1024;

/** The server answered a plain request with a TLS alert. */
export class WantsTls extends Error {}

/**
 * A socket to graphd that carries one request at a time.
 *
 * `Graphd` creates it with `open`, and reuses it for `authenticate` and `execute` calls. It ends with `signOut` or
 * `destroy`, or when the socket fails or the server closes it. The call in flight is then rejected with a plain
 * `Error`, and `onClose` is called. A connection never reconnects and has no request timeout: `Graphd` handles both.
 */
export class Connection {
  readonly #socket: net.Socket;
  readonly #client: stubs.Client;
  readonly #closed: Promise<void>;
  #chunks: Buffer[] = [];
  #received = 0;
  #frameBytes = 0;
  /**
   * The last socket error, kept for the next call. A server rejects our certificate only after the handshake, when
   * there may be no call in flight.
   */
  #failure: Error | undefined;
  #fail: ((error: Error) => void) | undefined;

  private constructor(socket: net.Socket, onClose: (connection: Connection) => void) {
    this.#socket = socket;
    this.#client = new stubs.Client(new FrameWriter(socket), stubs.BinaryProtocol);
    socket.on('data', (chunk: Buffer) => this.#receive(chunk));
    socket.on('error', (error) => {
      this.#failure = error;
      this.#fail?.(error);
    });
    this.#closed = new Promise((resolve) => {
      socket.on('close', () => {
        this.#fail?.(new Error('the connection was closed'));
        onClose(this);
        resolve();
      });
    });
  }

  static async open(
    address: Address,
    tls: TlsClient | undefined,
    onClose: (connection: Connection) => void,
  ): Promise<Connection> {
    return new Connection(await openSocket(address, tls), onClose);
  }

  get usable(): boolean {
    return this.#socket.readyState === 'open';
  }

  authenticate(user: string, password: string): Promise<AuthResponse> {
    return this.#call((callback) => this.#client.authenticate(user, password, callback));
  }

  execute(session: Int64, statement: Buffer): Promise<ExecutionResponse> {
    return this.#call((callback) => this.#client.execute(session, statement, callback));
  }

  /** The sign-out call has no response, so this waits for the server to read it and close the connection. */
  signOut(session: Int64): Promise<void> {
    this.#client.signout(session, () => undefined);
    this.#socket.end();
    return this.#closed;
  }

  destroy(cause?: string): void {
    this.#socket.destroy(cause === undefined ? undefined : new Error(cause));
  }

  #call<T>(send: (callback: Callback<T>) => void): Promise<T> {
    return new Promise((resolve, reject) => {
      if (!this.usable) throw this.#failure ?? new Error('the connection was closed');
      this.#fail = reject;
      send((error, result) => (error ? reject(new Error(messageOf(error))) : resolve(result)));
    });
  }

  /** Replaces the receiver of the Thrift stubs, which copies a frame byte by byte. */
  #receive(chunk: Buffer): void {
    this.#chunks.push(chunk);
    this.#received += chunk.length;
    if (this.#received < 4) return;
    this.#frameBytes ||= Buffer.concat(this.#chunks, 4).readUInt32BE();
    if (this.#frameBytes > MAX_ANSWER_BYTES && isTlsAlert(this.#chunks[0]))
      return void this.#socket.destroy(new WantsTls());
    if (this.#frameBytes > MAX_ANSWER_BYTES) return this.destroy('its answer is not that of a graphd');
    if (this.#received < 4 + this.#frameBytes) return;
    const frame = Buffer.concat(this.#chunks).subarray(4);
    [this.#chunks, this.#received, this.#frameBytes] = [[], 0, 0];
    try {
      const input = new stubs.BinaryProtocol(new stubs.FramedTransport(frame));
      const { fname, mtype, rseqid } = input.readMessageBegin();
      this.#client[fname === 'authenticate' ? 'recv_authenticate' : 'recv_execute'](input, mtype, rseqid);
    } catch {
      this.destroy('its answer is not that of a graphd');
    }
  }
}
