// https://avro.apache.org/docs/1.12.0/specification/#object-container-files
import { crc32, inflateRawSync } from 'node:zlib';
import { quote } from '../../../src/text/index.ts';
import { decodeSnappy } from '../../../src/formats/snappy.ts';
import { decodeZstd } from '../../../src/formats/zstd.ts';
import { CorruptFileError, decoding, UnsupportedFileError, tooLarge, tooMany } from '../errors.ts';
import type { InputFile } from '../format.ts';

const MAX_HEADER_BYTES = 16 * 1024 * 1024;
const MAX_HEADER_KEYS = 10_000;
/** Applies to both the compressed and the uncompressed size. */
const MAX_BLOCK_BYTES = 256 * 1024 * 1024;
/** A row can take zero bytes, so the size of a block does not limit the number of its rows. */
const MAX_BLOCK_ROWS = 2 ** 26;

const MAGIC = 'Obj\x01';
const SYNC_BYTES = 16;
const MAX_LONG_BYTES = 10;
const SMALLER_BLOCKS = 'write it again with a smaller sync interval';

const CODECS = new Map<string, (stored: Buffer) => Buffer>([
  ['null', (stored) => stored],
  ['deflate', (stored) => inflateRawSync(stored, { maxOutputLength: MAX_BLOCK_BYTES })],
  ['zstandard', (stored) => decodeZstd(stored, MAX_BLOCK_BYTES)],
  [
    'snappy',
    (stored) => {
      const bytes = decodeSnappy(stored.subarray(0, -4), MAX_BLOCK_BYTES);
      if (crc32(bytes) !== stored.readUInt32BE(stored.length - 4))
        throw new CorruptFileError('a block fails its checksum');
      return bytes;
    },
  ],
]);

export interface Header {
  readonly metadata: ReadonlyMap<string, string>;
  readonly sync: Buffer;
  readonly decompress: (stored: Buffer) => Buffer;
}

export interface Block {
  readonly rows: number;
  readonly bytes: Buffer;
}

/**
 * Reads the header and the blocks of an Avro container file, in order.
 *
 * The Avro format creates one for each read. It calls `header` first, then `seek` if it resumes from a checkpoint, and
 * then `block` until `offset` reaches the end of the file. Invalid data throws a `CorruptFileError` or an
 * `UnsupportedFileError`. The caller must call `close` at the end, also after an error.
 */
export class Container {
  /** The file offset of the next byte to read. */
  offset = 0;
  readonly #file: InputFile;
  #chunks: AsyncIterator<Buffer> | undefined;
  /** The bytes from `offset` on that have already been fetched. */
  #window: Buffer = Buffer.alloc(0);

  constructor(file: InputFile) {
    this.#file = file;
  }

  async header(): Promise<Header> {
    if (!MAGIC.startsWith((await this.#take(Math.min(MAGIC.length, this.#file.size))).toString('latin1'))) {
      throw new UnsupportedFileError(
        'it is not an Avro container file, which starts with "Obj". Check type.source and path.',
      );
    }
    const text = async (): Promise<string> => {
      const length = await this.#length();
      if (this.offset + length > MAX_HEADER_BYTES) throw tooLarge('its header', MAX_HEADER_BYTES, 'shorten its schema');
      return (await this.#take(length)).toString();
    };
    const metadata = new Map<string, string>();
    for (let keys = 0, count = await this.#long(); count !== 0; count = await this.#long()) {
      if (count < 0) await this.#long();
      keys += Math.abs(count);
      if (keys > MAX_HEADER_KEYS) throw tooMany('its header', MAX_HEADER_KEYS, 'key', 'write it again with fewer');
      for (let left = Math.abs(count); left > 0; left--) metadata.set(await text(), await text());
    }
    const sync = Buffer.from(await this.#take(SYNC_BYTES));
    const codec = metadata.get('avro.codec') ?? 'null';
    const decompress = CODECS.get(codec);
    if (decompress === undefined) {
      throw new UnsupportedFileError(
        `the codec ${quote(codec)} is not supported. Write it again with deflate, snappy or zstandard.`,
      );
    }
    return { metadata, sync, decompress };
  }

  /** Moves to the start of a block. Returns false if there is no sync marker directly before `offset`. */
  async seek(offset: number, { sync }: Header): Promise<boolean> {
    if (offset === this.offset) return true;
    if (offset < this.offset || offset > this.#file.size) return false;
    await this.close();
    this.offset = offset - SYNC_BYTES;
    return sync.equals(await this.#take(SYNC_BYTES));
  }

  async block({ sync, decompress }: Header): Promise<Block> {
    const rows = await this.#long();
    if (rows < 0) throw new CorruptFileError('a block has a negative count of rows');
    const size = await this.#length();
    if (size > MAX_BLOCK_BYTES) throw tooLarge('a block', MAX_BLOCK_BYTES, SMALLER_BLOCKS);
    if (rows > MAX_BLOCK_ROWS) throw tooMany('a block', MAX_BLOCK_ROWS, 'row', SMALLER_BLOCKS);
    const stored = await this.#take(size + SYNC_BYTES);
    if (!sync.equals(stored.subarray(size))) throw new CorruptFileError('a block does not end with the sync marker');
    if (size === 0) return { rows, bytes: stored.subarray(0, 0) };
    return { rows, bytes: decoding('a block', () => decompress(stored.subarray(0, size))) };
  }

  async close(): Promise<void> {
    const chunks = this.#chunks;
    this.#chunks = undefined;
    this.#window = Buffer.alloc(0);
    await chunks?.return?.();
  }

  async #long(): Promise<number> {
    let zigzag = 0;
    for (let i = 0; i < MAX_LONG_BYTES; i++) {
      const [byte] = await this.#take(1);
      zigzag += (byte & 0x7f) * 128 ** i;
      if (byte < 0x80) return zigzag % 2 === 0 ? zigzag / 2 : -(zigzag + 1) / 2;
    }
    throw new CorruptFileError('a number exceeds 64 bits');
  }

  /** Reads a length prefix, and checks that the file has that many bytes left. */
  async #length(): Promise<number> {
    const length = await this.#long();
    if (length < 0) throw new CorruptFileError('a length is negative');
    if (length > this.#file.size - this.offset) throw cutShort();
    return length;
  }

  async #take(length: number): Promise<Buffer> {
    if (length > this.#file.size - this.offset) throw cutShort();
    if (length > this.#window.length) {
      const parts = [this.#window];
      this.#chunks ??= this.#file.stream(this.offset)[Symbol.asyncIterator]();
      for (let held = this.#window.length; held < length;) {
        const next = await this.#chunks.next();
        if (next.done) throw cutShort();
        parts.push(next.value);
        held += next.value.length;
      }
      this.#window = Buffer.concat(parts);
    }
    const bytes = this.#window.subarray(0, length);
    this.#window = this.#window.subarray(length);
    this.offset += length;
    return bytes;
  }
}

function cutShort(): CorruptFileError {
  return new CorruptFileError('it ends too soon');
}
