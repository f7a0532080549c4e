import { gunzipSync } from 'node:zlib';
import { ByteWriter } from '../bytes/index.ts';
import { decodeLz4Block } from '../formats/lz4-block.ts';
import { decodeSnappy } from '../formats/snappy.ts';
import { decodeZstd } from '../formats/zstd.ts';

/** The maximum size of one record batch after decompression. */
export const MAX_BATCH_BYTES = 128 * 1024 * 1024;

const XERIAL_MAGIC = Buffer.from('82534e4150505900', 'hex');
const XERIAL_HEADER_BYTES = 16;
const LZ4_MAGIC = 0x184d2204;

/** Decompresses with the codec that a record batch's attributes name. Throws if the data is corrupt or too large. */
export function decompress(codec: number, input: Buffer): Buffer {
  if (codec === 1) return gunzip(input);
  if (codec === 4) return decodeZstd(input, MAX_BATCH_BYTES);
  const out = new ByteWriter(input.length * 4);
  if (codec === 2) snappy(input, out);
  else if (codec === 3) lz4Frame(input, out);
  else throw new RangeError(`compression codec ${codec} is unknown`);
  return out.view();
}

function gunzip(input: Buffer): Buffer {
  try {
    return gunzipSync(input, { maxOutputLength: MAX_BATCH_BYTES });
  } catch (error) {
    throw (error as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE' ? tooLarge() : error;
  }
}

function tooLarge(): RangeError {
  return new RangeError(`it holds more than ${MAX_BATCH_BYTES} bytes`);
}

function append(out: ByteWriter, chunk: Uint8Array): void {
  if (out.length + chunk.length > MAX_BATCH_BYTES) throw tooLarge();
  out.bytes(chunk);
}

/** Java's producer writes the chunked format of snappy-java, and librdkafka writes one raw block. */
function snappy(input: Buffer, out: ByteWriter): void {
  if (!input.subarray(0, XERIAL_MAGIC.length).equals(XERIAL_MAGIC)) {
    return append(out, decodeSnappy(input, MAX_BATCH_BYTES));
  }
  for (let at = XERIAL_HEADER_BYTES; at < input.length;) {
    const end = at + 4 + input.readUInt32BE(at);
    if (end > input.length) throw new RangeError('a snappy chunk is cut short');
    append(out, decodeSnappy(input.subarray(at + 4, end), MAX_BATCH_BYTES));
    at = end;
  }
}

/** The frame's own checksums are skipped, because the checksum of the record batch covers the same bytes. */
function lz4Frame(input: Buffer, out: ByteWriter): void {
  if (input.readUInt32LE(0) !== LZ4_MAGIC) throw new RangeError('it is not an LZ4 frame');
  const flags = input[4];
  const blockLimit = 1 << (8 + 2 * ((input[5] >> 4) & 7));
  let at = 7 + (flags & 0x08 ? 8 : 0) + (flags & 0x01 ? 4 : 0);
  for (let header = input.readUInt32LE(at); header !== 0; header = input.readUInt32LE(at)) {
    const end = at + 4 + (header & 0x7fffffff);
    if (end > input.length) throw new RangeError('an LZ4 block is cut short');
    if (header >>> 31) out.bytes(input, at + 4, end);
    else out.length = decodeLz4Block(input, at + 4, end, out.reserve(blockLimit), out.length);
    if (out.length > MAX_BATCH_BYTES) throw tooLarge();
    at = end + (flags & 0x10 ? 4 : 0);
  }
}
