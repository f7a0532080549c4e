// One Thrift call to metad or storaged, over a connection of its own.
import type net from 'node:net';
import type { Address } from '../../../src/api/index.ts';
import { ByteWriter } from '../../../src/bytes/index.ts';
import { abortable } from '../../../src/timers/index.ts';
import type { TlsClient } from '../../../src/tls/index.ts';
import { Malformed, MAX_DEPTH, Reader, REPLY, Type, Writer } from '../../../src/formats/thrift.ts';
import { openSocket } from './sockets.ts';

const CALL = 1;
export const MAX_ANSWER_BYTES = 64 * 1024 * 1024;
/** A length above this cannot be a frame length. The bytes must be the start of another protocol. */
const IMPOSSIBLE_BYTES = 2 ** 28;

/** Fields by id. */
export type Struct = Readonly<Record<number, unknown>>;

/** The answer is larger than `MAX_ANSWER_BYTES`. */
export class AnswerTooLarge extends Malformed {}

export interface Call {
  readonly method: string;
  /** Writes the fields of the request. */
  readonly write: (writer: Writer) => void;
  readonly tls: TlsClient | undefined;
  /** In milliseconds. */
  readonly timeout: number;
}

/** Returns a reader positioned at the fields of the response. Fails with `Malformed` or with a socket error. */
export function call(address: Address, request: Call, signal: AbortSignal): Promise<Reader> {
  return abortable(
    openSocket(address, request.tls).then((socket) => exchange(socket, request, signal)),
    signal,
  );
}

async function exchange(socket: net.Socket, { method, write, timeout }: Call, signal: AbortSignal): Promise<Reader> {
  const stop = (): void => void socket.destroy();
  signal.addEventListener('abort', stop);
  socket.setTimeout(timeout, () => socket.destroy(new Error(`no answer within ${timeout / 1000} s`)));
  try {
    signal.throwIfAborted();
    socket.write(frameOf(method, write));
    const received = new ByteWriter();
    for await (const chunk of socket) {
      received.bytes(chunk as Buffer);
      if (received.length < 4) continue;
      const length = received.buffer.readUInt32BE();
      if (length > MAX_ANSWER_BYTES) throw length < IMPOSSIBLE_BYTES ? new AnswerTooLarge() : new Malformed();
      received.reserve(Math.max(0, 4 + length - received.length));
      if (received.length < 4 + length) continue;
      const input = new Reader(received.view().subarray(4));
      const [{ type }, { ftype, fid }] = [input.readMessageBegin(), input.readFieldBegin()];
      if (type !== REPLY || ftype !== Type.STRUCT || fid !== 0) throw new Malformed();
      return input;
    }
    throw new Error('the connection was closed');
  } finally {
    signal.removeEventListener('abort', stop);
    stop();
  }
}

function frameOf(method: string, write: Call['write']): Buffer {
  const out = new ByteWriter();
  const writer = new Writer({ out });
  writer.writeI32(0);
  writer.writeMessageBegin(method, CALL, 1);
  writer.writeFieldBegin('req', Type.STRUCT, 1);
  write(writer);
  writer.writeFieldStop();
  writer.writeFieldStop();
  out.buffer.writeUInt32BE(out.length - 4);
  return out.view();
}

/**
 * Reads any Thrift value. A struct becomes a `Struct`, a list becomes an array, and a map becomes an array of pairs.
 */
export function readValue(input: Reader, type: number, depth = 0): unknown {
  if (depth > MAX_DEPTH) throw new Malformed();
  const repeated = <T>(size: number, read: () => T): T[] => {
    if (size > input.bytes.length) throw new Malformed();
    return Array.from({ length: size }, read);
  };
  switch (type) {
    case Type.BYTE:
      return input.readByte();
    case Type.I16:
      return input.readI16();
    case Type.I32:
      return input.readI32();
    case Type.I64:
      return input.readI64();
    case Type.DOUBLE:
      return input.readDouble();
    case Type.STRING:
      return input.readBinary();
    case Type.LIST: {
      const { etype, size } = input.readListBegin();
      return repeated(size, () => readValue(input, etype, depth + 1));
    }
    case Type.MAP: {
      const { ktype, vtype, size } = input.readMapBegin();
      return repeated(size, () => [readValue(input, ktype, depth + 1), readValue(input, vtype, depth + 1)]);
    }
    case Type.STRUCT: {
      const struct: Record<number, unknown> = {};
      input.fields((id, own) => ((struct[id] = readValue(input, own, depth + 1)), true));
      return struct;
    }
    default:
      return input.skip(type);
  }
}

/** Reads common.thrift's `HostAddr`. A server sends an empty host if it does not know the address. */
export function addressIn(host: unknown): Address | undefined {
  const { 1: name = '', 2: port = 0 } = (host ?? {}) as { 1?: Buffer; 2?: number };
  return name.length > 0 && port > 0 ? { host: String(name), port } : undefined;
}
