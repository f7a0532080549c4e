// Calls in graphd's two transports: framed, which we use, and THeader, which nebula-go and nebula-java use.
import { Reader, type Struct } from '../../stack/graphd/thrift.ts';

export interface Call {
  name: string;
  sequence: number;
  /** Strings are latin1. */
  args: Struct;
  /** Puts a framed binary answer into the caller's transport. */
  wrap(frame: Buffer): Buffer;
}

const MAX_FRAME_BYTES = 64 << 20;
const HEADER_MAGIC = 0x0fff;
const HEADER_START = 10;
const COMPACT_PROTOCOL = 2;

/** Turns a socket's chunks into calls. */
export function callReader(): (chunk: Buffer) => Call[] {
  let chunks: Buffer[] = [];
  let buffered = 0;
  let needed = 4;
  return (chunk) => {
    chunks.push(chunk);
    buffered += chunk.length;
    if (buffered < needed) return [];
    const calls = [];
    let rest = chunks.length === 1 ? chunk : Buffer.concat(chunks);
    for (;;) {
      needed = 4 + (rest.length < 4 ? 0 : rest.readUInt32BE(0));
      if (needed > MAX_FRAME_BYTES) throw new Error(`A frame is longer than ${MAX_FRAME_BYTES} bytes.`);
      if (rest.length < needed) break;
      calls.push(readCall(rest.subarray(4, needed)));
      rest = rest.subarray(needed);
    }
    chunks = rest.length > 0 ? [rest] : [];
    buffered = rest.length;
    return calls;
  };
}

function readCall(frame: Buffer): Call {
  if (frame.readUInt16BE(0) !== HEADER_MAGIC) return { ...readBinary(frame), wrap: (answer) => answer };
  const [protocol, transforms] = frame.subarray(HEADER_START);
  if (transforms !== 0) throw new Error('Compressed THeader frames are not supported.');
  const payload = frame.subarray(HEADER_START + 4 * frame.readUInt16BE(8));
  // Each THeader frame names its own protocol, so the answer is always in the binary one, whose id is 0.
  const wrap = (answer: Buffer) => {
    const head = Buffer.alloc(4 + HEADER_START + 4);
    head.writeUInt32BE(head.length - 4 + answer.length - 4, 0);
    head.writeUInt16BE(HEADER_MAGIC, 4);
    frame.copy(head, 8, 4, 8);
    head.writeUInt16BE(1, 12);
    return Buffer.concat([head, answer.subarray(4)]);
  };
  return { ...(protocol === COMPACT_PROTOCOL ? readCompact(payload) : readBinary(payload)), wrap };
}

function readBinary(payload: Buffer): Omit<Call, 'wrap'> {
  const { name, sequence, body } = new Reader(payload).message();
  return { name, sequence, args: body.struct() };
}

/** Knows only the types that a loader's calls hold. */
function readCompact(payload: Buffer): Omit<Call, 'wrap'> {
  let at = 2;
  const varint = () => {
    for (let value = 0n, shift = 0n; ; shift += 7n) {
      const byte = payload.readUInt8(at++);
      value |= BigInt(byte & 0x7f) << shift;
      if (byte < 0x80) return value;
    }
  };
  const signed = () => {
    const zigzag = varint();
    return (zigzag >> 1n) ^ -(zigzag & 1n);
  };
  const binary = () => {
    const length = Number(varint());
    return payload.toString('latin1', at, (at += length));
  };
  const value = (type: number): unknown => {
    if (type === 6) return signed();
    if (type === 8) return binary();
    if (type === 11 && varint() === 0n) return [];
    if (type === 12) return struct();
    throw new Error(`A call holds a value of the compact type ${type}, which is not supported.`);
  };
  const struct = () => {
    const fields: Struct = {};
    for (let id = 0, head; (head = payload.readUInt8(at++)) !== 0;) {
      id = head >> 4 === 0 ? Number(signed()) : id + (head >> 4);
      fields[id] = value(head & 0xf);
    }
    return fields;
  };
  return { sequence: Number(varint()), name: binary(), args: struct() };
}
