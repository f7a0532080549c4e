import { setTimeout as sleep } from 'node:timers/promises';
import { once } from 'node:events';
import { createConnection, type Socket } from 'node:net';
import { type Answer, type PlainRow, toAnswer, toPlainRows } from './answers.ts';
import { OUTSIDE_SUBSET, ServerError } from './errors.ts';
import { Deframer, type Message, MessageType, type Reader, type Struct, Writer } from './thrift.ts';
import { toBytes, toText } from './values.ts';
import { readResponse } from './wire.ts';

export type { Answer, Plain, PlainRow } from './answers.ts';
export type { Cell } from './values.ts';

/** A session on one connection, to the stand-in or to a real graphd. Calls reject once the connection is lost. */
export interface Graph {
  readonly sessionId: bigint;
  /** Resolves with the server's answer, whatever its code. */
  execute(ngql: string | Buffer): Promise<Answer>;
  /** Rejects when the server refuses. */
  query(ngql: string | Buffer): Promise<PlainRow[]>;
  /** Signs out and closes the connection. */
  close(): Promise<void>;
}

export interface LoggedInGraph extends Graph {
  readonly timeZone: { offsetSeconds: number; name: string };
}

let lastLogin: Promise<unknown> = Promise.resolve();

/** One at a time, since a real server can give two logins of the same microsecond one session. */
export function connect(...given: Parameters<typeof signIn>): Promise<Graph> {
  const login = lastLogin.then(() => signIn(...given));
  // A test may keep a login waiting on purpose.
  lastLogin = Promise.race([login.catch(() => undefined), sleep(1000, undefined, { ref: false })]);
  return login;
}

/** `address` is `host:port`. A refused login rejects with an error that has the server's `code` and `message`. */
async function signIn(address: string, user = 'root', password = 'nebula'): Promise<LoggedInGraph> {
  const connection = await Connection.open(address);
  try {
    await handshake(connection, 'verifyClientVersion', (out) => out.struct(1, () => out.binary(1, '3.0.0')));
    const login = await handshake(connection, 'authenticate', (out) => {
      out.binary(1, toBytes(user));
      out.binary(2, toBytes(password));
    });
    const timeZone = { offsetSeconds: login[4] as number, name: toText(login[5] as string) };
    return { ...graphOn(connection, login[3] as bigint), timeZone };
  } catch (error) {
    await connection.close();
    throw error;
  }
}

/** Uses an existing session on a new connection. */
export async function attach(address: string, sessionId: bigint): Promise<Graph> {
  return graphOn(await Connection.open(address), sessionId);
}

/** Asks the server itself, with a statement that the stand-in will never need to know. */
export async function isStandIn(graph: Graph): Promise<boolean> {
  return (await graph.execute('SHOW COLLATION')).message.startsWith(OUTSIDE_SUBSET);
}

async function handshake(connection: Connection, name: string, args: (out: Writer) => void): Promise<Struct> {
  const reply = await connection.call(name, args, (input) => input.struct());
  if (reply[1] !== 0) throw new ServerError(reply[1] as number, toText((reply[2] as string | undefined) ?? ''));
  return reply;
}

function graphOn(connection: Connection, sessionId: bigint): Graph {
  const send = (ngql: string | Buffer) => {
    const args = (out: Writer) => {
      out.i64(1, sessionId);
      out.binary(2, Buffer.from(ngql).toString('latin1'));
    };
    return connection.call('execute', args, readResponse);
  };
  return {
    sessionId,
    execute: async (ngql) => toAnswer(await send(ngql)),
    query: async (ngql) => toPlainRows(await send(ngql), ngql.toString()),
    close: () => connection.close(Writer.frame('signout', MessageType.oneway, 0, (out) => out.i64(1, sessionId))),
  };
}

export class Connection {
  readonly #socket: Socket;
  readonly #waiting = new Map<number, { resolve(reply: Message): void; reject(error: Error): void }>();
  #sequence = 0;
  #lost: Error | undefined;

  static async open(address: string): Promise<Connection> {
    const { hostname, port } = new URL(`thrift://${address}`);
    const socket = createConnection({ host: hostname.replace(/^\[|\]$/g, ''), port: Number(port), noDelay: true });
    await once(socket, 'connect');
    return new Connection(socket, address);
  }

  constructor(socket: Socket, address: string) {
    this.#socket = socket;
    const deframer = new Deframer();
    let cause: unknown;
    socket.on('data', (chunk) => {
      try {
        for (const reply of deframer.push(chunk)) this.#waiting.get(reply.sequence)?.resolve(reply);
      } catch (error) {
        socket.destroy(error as Error);
      }
    });
    socket.on('error', (error) => (cause = error));
    socket.on('close', () => {
      this.#lost = new Error(`The connection to ${address} is closed.`, { cause });
      for (const { reject } of this.#waiting.values()) reject(this.#lost);
    });
  }

  async call<T>(name: string, args: (out: Writer) => void, read: (input: Reader) => T): Promise<T> {
    if (this.#lost) throw this.#lost;
    const sequence = ++this.#sequence;
    const { type, body } = await new Promise<Message>((resolve, reject) => {
      this.#waiting.set(sequence, { resolve, reject });
      this.#socket.write(Writer.frame(name, MessageType.call, sequence, args));
    }).finally(() => this.#waiting.delete(sequence));
    if (type === MessageType.exception) throw new Error(`${name} failed: ${toText(body.struct()[1] as string)}`);
    const results: T[] = [];
    body.fields(() => results.push(read(body)));
    return results[0];
  }

  async close(farewell: Buffer = Buffer.alloc(0)): Promise<void> {
    if (this.#lost) return;
    const closed = new Promise((resolve) => this.#socket.once('close', resolve));
    this.#socket.end(farewell);
    await closed;
  }
}
