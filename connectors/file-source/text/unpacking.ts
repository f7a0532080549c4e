// What a file that should be text may be wrapped in, or be instead.
import { pipeline, Readable } from 'node:stream';
import { createGunzip, createInflate, type Gunzip } from 'node:zlib';
import { FatalError, JobError } from '../../../src/api/index.ts';
import { decodeSnappy } from '../../../src/formats/snappy.ts';
import { Damage, decoding, placed } from '../damage.ts';
import type { InputFile } from '../format.ts';

const MAX_SNAPPY_BLOCK_BYTES = 64 * 1024 * 1024;
const MAX_PADDING_BYTES = 1024 * 1024;

/** Patterns over the first bytes in hexadecimal. What follows `ORC` is a chunk header or a run, and never a word. */
const BINARY_TYPES: readonly (readonly [magic: RegExp, type: string, what: string])[] = [
  [/^5041523115/, 'parquet', 'a Parquet'],
  [/^4f626a01/, 'avro', 'an Avro'],
  [/^4f5243(..){0,12}?(0[02-8]|1[0-9a-e])/, 'orc', 'an ORC'],
];

const REPACK = 'which cannot be read. Unpack it, or compress it with gzip';
const ASK_HIVE = 'which cannot be read. Read its table with type.source: hive';
const REFUSED: readonly (readonly [magic: RegExp, what: string])[] = [
  [/^504b0304/, 'a zip archive or a workbook. Unpack it, or save it as CSV'],
  [/^d0cf11e0/, 'an Excel workbook or another Office file. Save it as CSV'],
  [/^425a683.(314159|177245)/, `compressed with bzip2, ${REPACK}`],
  [/^28b52ffd/, `compressed with zstd, ${REPACK}`],
  [/^fd377a585a/, `compressed with xz, ${REPACK}`],
  [/^04224d18/, `compressed with LZ4, ${REPACK}`],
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

/** Throws if `head` is the start of something that would be read as rows of nonsense. */
export function refuseNonText(name: string, head: Buffer): void {
  const kind = binaryKind(head);
  if (kind !== undefined) throw new JobError(`${name} is ${kind[2]} file, not text. Set type.source: ${kind[1]}.`);
  const hex = head.toString('hex', 0, 16);
  let what = REFUSED.find(([magic]) => magic.test(hex))?.[1];
  if (head.toString('latin1', 257, 263) === 'ustar\0' || head.toString('latin1', 257, 265) === 'ustar  \0') {
    what = 'a tar archive. Unpack it';
  } else if (head[0] === 0 && /\.(lz4|lzo_deflate)$/i.test(name)) what = `compressed with LZ4 or LZO, ${REPACK}`;
  if (what !== undefined) throw new FatalError(`${name} is ${what}.`);
}

/** Turns the chunks of a whole file into those of its content. Throws, naming the file, unless that is complete. */
export type Unpacker = (chunks: AsyncIterable<Buffer>) => AsyncIterable<Buffer>;

/** Hadoop's `.deflate` and `.snappy` have no magic bytes, so their names must agree with their first byte. */
export function unpackerOf(file: InputFile, head: Buffer): Unpacker | undefined {
  if (head[0] === 0x1f && head[1] === 0x8b) return (chunks) => inflated(file, chunks, createGunzip, 'gzip');
  if (/\.deflate$/i.test(file.name) && head[0] === 0x78) {
    return (chunks) => inflated(file, chunks, createInflate, 'deflate');
  }
  if (/\.snappy$/i.test(file.name) && head[0] <= 4) return (chunks) => hadoopSnappy(file, chunks);
  return undefined;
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
  // A failure on either side reaches the loop below.
  pipeline(input, inflater, () => undefined);
  try {
    yield* inflater as AsyncIterable<Buffer>;
    // zlib stops quietly at bytes that start no further member.
    const left = file.size - inflater.bytesWritten;
    if (left > MAX_PADDING_BYTES || (left > 0 && (await file.range(file.size - left, file.size)).some(Boolean))) {
      throw new Damage(`other bytes follow its ${codec} data`);
    }
  } catch (thrown) {
    const { code, message } = thrown as NodeJS.ErrnoException;
    const damage = code?.startsWith('Z_') ? new Damage(`its ${codec} data cannot be unpacked (${message})`) : thrown;
    throw placed(damage, file.name);
  } finally {
    input.destroy();
    await closed;
  }
}

/** Each block is its size, and then bare Snappy chunks, each after its own length, until that size is reached. */
async function* hadoopSnappy(file: InputFile, chunks: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
  let held = Buffer.alloc(0);
  let owed = 0;
  try {
    for await (const chunk of chunks) {
      held = Buffer.concat([held, chunk]);
      while (held.length >= 4) {
        const length = held.readUInt32BE(0);
        if (length > MAX_SNAPPY_BLOCK_BYTES) throw new Damage('a Snappy block claims more than the limit of 64 MiB');
        if (owed === 0) {
          owed = length;
          held = held.subarray(4);
          continue;
        }
        if (held.length < 4 + length) break;
        const bytes = decoding('a Snappy block', () => decodeSnappy(held.subarray(4, 4 + length), owed));
        owed -= bytes.length;
        held = held.subarray(4 + length);
        yield bytes;
      }
    }
    if (owed > 0 || held.length > 0) throw new Damage('it ends inside a Snappy block');
  } catch (thrown) {
    throw placed(thrown, file.name);
  }
}
