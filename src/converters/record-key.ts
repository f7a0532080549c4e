// A record's key is its row's identity as a JSON array of strings: ["player100"], or ["player100","team204","0"].
import {
  BadRecordError,
  type KeyPart,
  keyPartReader,
  type RowBatch,
  type RowBatchBuilder,
  type Schema,
  soleColumn,
} from '../api/index.ts';
import { ByteWriter } from '../bytes/index.ts';
import { isPlainInteger, parseInteger } from '../text/index.ts';

const QUOTE = 0x22;
const BACKSLASH = 0x5c;

/**
 * Appends a row's key to `out` and returns its spread, which is the hash that selects the partition. Throws a
 * `BadRecordError` if a part of the key is missing.
 */
export type KeyEncoder = (rows: RowBatch, row: number, out: ByteWriter) => number;

/**
 * The spread (the partitioning hash) is the same for all forms that a sink may treat as one identity (`7`, `007`,
 * `7.0`), which keeps their writes in order. Existing topics are partitioned by this hash, so it must never change.
 */
export function keyEncoder(parts: readonly KeyPart[], schema: Schema): KeyEncoder {
  const general = generalKeyEncoder(parts, schema);
  const columns = Int32Array.from(parts, (part) => soleColumn(part, schema));
  if (columns.includes(-1)) return general;
  const width = schema.length;
  return (rows, row, out) => {
    const { bytes, spans } = rows;
    const before = out.length;
    let spread = SEED;
    for (let i = 0; i < columns.length; i++) {
      const slot = (row * width + columns[i]) * 2;
      const start = spans[slot];
      const end = spans[slot + 1];
      const buffer = out.reserve(end - start + 4);
      let at = out.length;
      let classes = start < 0 || start === end || bytes[start] <= 0x20 || bytes[end - 1] <= 0x20 ? AWKWARD : 0;
      buffer[at++] = i === 0 ? 0x5b : 0x2c;
      buffer[at++] = QUOTE;
      for (let from = start; from >= 0 && from < end; from++) {
        const byte = bytes[from];
        buffer[at++] = byte;
        classes |= CLASSES[byte];
        spread = Math.imul(spread ^ byte, PRIME);
      }
      const isPlain = classes === 0 ? bytes[start] !== 0x30 || end - start === 1 : (classes & WORDY) !== 0;
      if (classes >= AWKWARD || !(isPlain || isPlainInteger(bytes, start, end))) {
        out.length = before;
        return general(rows, row, out);
      }
      spread = Math.imul(spread ^ 0xff, PRIME);
      buffer[at] = QUOTE;
      buffer[at + 1] = 0x5d;
      out.length = at + 1;
    }
    out.length++;
    return finish(spread);
  };
}

/**
 * Classes of bytes. A digit has no class. A `NUMERIC` byte may be part of a number, a `WORDY` byte cannot be, and an
 * `AWKWARD` byte needs the general encoder.
 */
const NUMERIC = 1;
const WORDY = 2;
const AWKWARD = 4;
const CLASSES = Uint8Array.from({ length: 256 }, (_, byte) => {
  if (byte < 0x20 || byte === QUOTE || byte === BACKSLASH || byte === 0x2b) return AWKWARD;
  return byte >= 0x30 && byte <= 0x39 ? 0 : looksNumeric(Buffer.of(byte), 0, 1) ? NUMERIC : WORDY;
});

/**
 * Encodes any key. `keyEncoder` has a fast path for keys whose parts are unchanged cells, and otherwise uses this
 * encoder.
 */
export function generalKeyEncoder(parts: readonly KeyPart[], schema: Schema): KeyEncoder {
  const readers = parts.map((part) => keyPartReader(part, schema));
  const part = new ByteWriter();
  return (rows, row, out) => {
    let spread = SEED;
    for (let i = 0; i < readers.length; i++) {
      part.length = 0;
      readers[i](rows, row, part);
      spread = mix(spread, part.buffer, part.length);
      out.byte(i === 0 ? 0x5b : 0x2c);
      writeQuoted(part.buffer, part.length, out);
    }
    out.byte(0x5d);
    return finish(spread);
  };
}

/** Returns the key with each integer in canonical form: `key` itself if nothing changes, and otherwise `scratch`. */
export function canonicalKey(key: ByteWriter, scratch: ByteWriter): ByteWriter {
  const { buffer, length } = key;
  let isPlain = true;
  for (let start = 0, at = 0; at < length && isPlain; at++) {
    if (buffer[at] !== QUOTE) continue;
    // A single character has no other form. This also covers the comma between two parts.
    isPlain = at - start <= 1 || isPlainInteger(buffer, start, at) || !looksNumeric(buffer, start, at);
    start = at + 1;
  }
  if (isPlain) return key;
  const canonical = buffer.toString('latin1', 0, length).replace(/"((?:[^"\\]|\\.)*)"/gs, (part, text: string) => {
    const value = parseInteger(text);
    return typeof value === 'bigint' ? `"${value}"` : part;
  });
  scratch.length = 0;
  scratch.bytes(Buffer.from(canonical, 'latin1'));
  return scratch;
}

/** Returns the spread (the partitioning hash) that `keyEncoder` returns for this key. */
export function partitionHashOf(key: Buffer): number {
  const parts = (parseParts(key.toString('latin1')) ?? []).map((part) => Buffer.from(part, 'latin1'));
  return finish(parts.reduce((spread, part) => mix(spread, part, part.length), SEED));
}

const ZERO_PART = Buffer.from(',"0"]');

/**
 * Converts a key of `parts` parts to the form used by an entry whose keys have `wanted` parts. An edge's key without a
 * rank equals the key with rank 0. Returns `undefined` if that entry cannot have such a key.
 */
export function withParts(key: ByteWriter, parts: number, wanted: number, scratch: ByteWriter): ByteWriter | undefined {
  if (parts === wanted) return key;
  const rankAt = key.view().lastIndexOf(',"');
  if (parts > wanted && parseInteger(key.buffer.toString('latin1', rankAt + 2, key.length - 2)) !== 0n)
    return undefined;
  scratch.length = 0;
  scratch.bytes(key.buffer, 0, parts > wanted ? rankAt : key.length - 1);
  scratch.bytes(parts > wanted ? ZERO_PART.subarray(-1) : ZERO_PART);
  return scratch;
}

/**
 * Adds the parts of a key to the builder's unfinished row. Throws a `BadRecordError` if the key is not in our format.
 */
export function decodeKey(key: Buffer | null, builder: RowBatchBuilder): void {
  // Decode as Latin-1, so that the bytes of a binary id are preserved even if they are not valid UTF-8.
  const parts = parseParts(key?.toString('latin1') ?? '');
  if (parts?.length !== builder.schema.length) {
    throw new BadRecordError(
      'wrong key',
      `its key is not a JSON array of ${builder.schema.length} strings, so it does not say what to delete. ` +
        'Publish it again with such a key.',
    );
  }
  for (const part of parts) builder.add(Buffer.from(part, 'latin1'));
}

/** Returns the number of parts in a key, or 0 if the key is not in our format. */
export function partsIn(key: Buffer | null): number {
  return parseParts(key?.toString('latin1') ?? '')?.length ?? 0;
}

function parseParts(text: string): string[] | undefined {
  try {
    const parts: unknown = JSON.parse(text.replace(/\\\\|(?:\\u[\da-f]{4})+/gi, escapesAsBytes));
    return Array.isArray(parts) && parts.every((part) => typeof part === 'string' && part !== '')
      ? (parts as string[])
      : undefined;
  } catch {
    return undefined;
  }
}

/** Another producer may write `é` as `\u00e9`. */
function escapesAsBytes(escapes: string): string {
  const text = JSON.parse(`"${escapes}"`) as string;
  // Half a surrogate pair would become U+FFFD, which is another row's id.
  if (!text.isWellFormed()) throw new SyntaxError('half a surrogate pair');
  return JSON.stringify(Buffer.from(text).toString('latin1')).slice(1, -1);
}

function writeQuoted(bytes: Buffer, length: number, out: ByteWriter): void {
  const buffer = out.reserve(length * 6 + 2);
  let at = out.length;
  buffer[at++] = QUOTE;
  for (let i = 0; i < length; i++) {
    const byte = bytes[i];
    if (byte < 0x20) {
      at += buffer.write(`\\u${byte.toString(16).padStart(4, '0')}`, at);
      continue;
    }
    if (byte === QUOTE || byte === BACKSLASH) buffer[at++] = BACKSLASH;
    buffer[at++] = byte;
  }
  buffer[at++] = QUOTE;
  out.length = at;
}

const SEED = 0x811c9dc5 | 0;
const PRIME = 0x01000193;

/** Adds one part to an FNV-1a hash. An integer is hashed in its canonical form. */
function mix(state: number, bytes: Buffer, length: number): number {
  if (!isPlainInteger(bytes, 0, length) && looksNumeric(bytes, 0, length)) {
    const value = parseInteger(bytes.toString('latin1', 0, length));
    if (typeof value === 'bigint') length = (bytes = Buffer.from(String(value))).length;
  }
  for (let i = 0; i < length; i++) state = Math.imul(state ^ bytes[i], PRIME);
  return Math.imul(state ^ 0xff, PRIME);
}

function looksNumeric(bytes: Buffer, start: number, end: number): boolean {
  for (let i = start; i < end; i++)
    if ((bytes[i] < 0x2b || bytes[i] > 0x39) && (bytes[i] | 0x20) !== 0x65) return false;
  return true;
}

/** Mixes the bits, because the low bits of FNV are poorly distributed, and they select the partition. */
function finish(state: number): number {
  state = Math.imul(state ^ (state >>> 16), 0x85ebca6b);
  state = Math.imul(state ^ (state >>> 13), 0xc2b2ae35);
  return (state ^ (state >>> 16)) & 0x3fffffff;
}
