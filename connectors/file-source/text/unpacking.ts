// Detects and decompresses compressed text files, and rejects files that are not text at all.
import { pipeline, Readable } from 'node:stream';
import { createGunzip, createInflate, type Gunzip } from 'node:zlib';
import { FatalError, JobError } from '../../../src/api/index.ts';
import { CorruptFileError, withLocation } from '../errors.ts';
import type { InputFile } from '../format.ts';
import { ChunkReader } from './chunk-reader.ts';
import { bzip2Streams, type Codec, hadoopLz4, hadoopSnappy, zstdFrames } from './codecs.ts';

const MAX_PADDING_BYTES = 1024 * 1024;

/**
 * The patterns match a file's first bytes in hexadecimal. In an ORC file, `ORC` is followed by a chunk header or a run,
 * and never by a word. This tells it apart from text that starts with `ORC`.
 */
const BINARY_TYPES: readonly (readonly [magic: RegExp, type: string, what: string])[] = [
  [/^5041523115/, 'parquet', 'a Parquet'],
  [/^4f626a01/, 'avro', 'an Avro'],
  [/^4f5243(..){0,12}?(0[02-8]|1[0-9a-e])/, 'orc', 'an ORC'],
];

const BZIP2 = /^425a683.(314159|177245)/;
/** Matches a normal frame or a skippable frame. */
const ZSTD = /^(28b52ffd|5.2a4d18)/;

const CONVERT = 'which cannot be read. Save its rows as Parquet or CSV';
const REPACK = 'which cannot be read. Unpack it, or compress it with gzip';
const ASK_HIVE = 'which cannot be read. Read its table with type.source: hive';
const REFUSED: readonly (readonly [magic: RegExp, what: string])[] = [
  [/^504b0304/, 'a zip archive or a workbook. Unpack it, or save it as CSV'],
  [/^d0cf11e0/, 'an Excel workbook or another Office file. Save it as CSV'],
  [/^(4152524f57310000|4645413100|46454131(..){1,3}00)/, `a Feather (Arrow) file, ${CONVERT}`],
  [/^ffffffff....0000/, `an Arrow stream, ${CONVERT}`],
  [/^50415245(..){2,3}00/, 'an encrypted Parquet file, which cannot be read. Write it again without encryption'],
  [/^53514c69746520666f726d6174203300/, `an SQLite database, ${CONVERT}`],
  [/^894844460d0a/, `an HDF5 file, ${CONVERT}`],
  [/^800[45]95/, `a Python pickle, ${CONVERT}`],
  [/^255044462d3.2e/, `a PDF document, ${CONVERT}`],
  [/^(377abcaf271c|526172211a07)/, 'a 7z or RAR archive. Unpack it'],
  [new RegExp(`${BZIP2.source}|${ZSTD.source}|^1f8b08`), 'compressed twice. Unpack it once'],
  [/^fd377a585a/, `compressed with xz, ${REPACK}`],
  [/^04224d18/, `compressed with a framing of LZ4 other than Hadoop's, ${REPACK}`],
  [/^894c5a4f/, `compressed with LZO, ${REPACK}`],
  [/^ff060000734e61507059|^82534e41505059/, `compressed with a framing of Snappy other than Hadoop's, ${REPACK}`],
  [/^5345510[4-6]/, `a Hadoop SequenceFile, ${ASK_HIVE}`],
  [/^52434601/, `an RCFile, ${ASK_HIVE}`],
  [/^(fffe0000|0000feff)/, 'UTF-32. Save it as UTF-8'],
];

function binaryKind(head: Buffer): (typeof BINARY_TYPES)[number] | undefined {
  const hex = head.toString('hex', 0, 16);
  return BINARY_TYPES.find(([magic]) => magic.test(hex));
}

/** The `type.source` of a file that starts with `head`, if it is one of the binary formats. */
export function binaryTypeOf(head: Buffer): string | undefined {
  return binaryKind(head)?.[1];
}

/** Throws if `head` is the start of a known kind of file that would give meaningless rows if it were read as text. */
export function refuseNonText(name: string, head: Buffer): void {
  const kind = binaryKind(head);
  if (kind !== undefined) throw new JobError(`${name} is ${kind[2]} file, not text. Set type.source: ${kind[1]}.`);
  const hex = head.toString('hex', 0, 16);
  let what = REFUSED.find(([magic]) => magic.test(hex))?.[1];
  if (head.toString('latin1', 257, 263) === 'ustar\0' || head.toString('latin1', 257, 265) === 'ustar  \0') {
    what = 'a tar archive. Unpack it';
  } else if (head[0] === 0 && /\.lzo_deflate$/i.test(name)) what = `compressed with LZO, ${REPACK}`;
  if (what !== undefined) throw new FatalError(`${name} is ${what}.`);
}

/** Decompresses the chunks of a whole file. Throws an error that names the file if the content is incomplete. */
export type Unpacker = (chunks: AsyncIterable<Buffer>) => AsyncIterable<Buffer>;

/**
 * Chooses how to decompress a file, if it is compressed. Hadoop's `.deflate`, `.snappy` and `.lz4` files have no magic
 * bytes, so both the extension and the first byte must match.
 */
export function unpackerOf(file: InputFile, head: Buffer): Unpacker | undefined {
  if (head[0] === 0x1f && head[1] === 0x8b) return (chunks) => inflated(file, chunks, createGunzip, 'gzip');
  if (/\.deflate$/i.test(file.name) && head[0] === 0x78) {
    return (chunks) => inflated(file, chunks, createInflate, 'deflate');
  }
  const codec = codecOf(file.name, head);
  return codec && ((chunks) => decoded(file, chunks, codec));
}

function codecOf(name: string, head: Buffer): Codec | undefined {
  const hex = head.toString('hex', 0, 16);
  if (BZIP2.test(hex)) return bzip2Streams;
  if (ZSTD.test(hex)) return zstdFrames;
  if (/\.snappy$/i.test(name) && head[0] <= 4) return hadoopSnappy;
  return /\.lz4$/i.test(name) && head[0] < 4 ? hadoopLz4 : undefined;
}

async function* inflated(
  file: InputFile,
  chunks: AsyncIterable<Buffer>,
  create: (options: { chunkSize: number }) => Gunzip,
  codec: string,
): AsyncIterable<Buffer> {
  const inflater = create({ chunkSize: 256 * 1024 });
  const input = Readable.from(chunks, { highWaterMark: 1 });
  const closed = new Promise((resolve) => input.once('close', resolve));
  // An error in either stream is thrown by the `yield*` below, so the callback can ignore it.
  pipeline(input, inflater, () => undefined);
  try {
    yield* inflater as AsyncIterable<Buffer>;
    // zlib stops without an error at trailing bytes that do not start another gzip member.
    const left = file.size - inflater.bytesWritten;
    if (left > MAX_PADDING_BYTES || (left > 0 && (await file.range(file.size - left, file.size)).some(Boolean))) {
      throw new CorruptFileError(`other bytes follow its ${codec} data`);
    }
  } catch (thrown) {
    const { code, message } = thrown as NodeJS.ErrnoException;
    const failure = code?.startsWith('Z_')
      ? new CorruptFileError(`its ${codec} data cannot be unpacked (${message})`)
      : thrown;
    throw withLocation(failure, file.name);
  } finally {
    input.destroy();
    await closed;
  }
}

async function* decoded(file: InputFile, chunks: AsyncIterable<Buffer>, codec: Codec): AsyncIterable<Buffer> {
  const input = new ChunkReader(chunks);
  try {
    yield* codec(input);
  } catch (thrown) {
    throw withLocation(thrown, file.name);
  } finally {
    await input.close();
  }
}
