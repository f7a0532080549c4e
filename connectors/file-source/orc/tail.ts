import { JobError } from '../../../src/api/index.ts';
import { ByteWriter } from '../../../src/bytes/index.ts';
import { count } from '../../../src/text/index.ts';
import { CorruptFileError, UnsupportedFileError } from '../errors.ts';
import type { InputFile } from '../format.ts';
import { Compression, MIB } from './compression.ts';
import { Message } from './protobuf.ts';
import { MAX_TYPES, type OrcType, typeTree } from './types.ts';

const MAGIC = 'ORC';
const FIRST_READ_BYTES = 16 * 1024;
const MAX_FOOTER_BYTES = 64 * MIB;
const MAX_STRIPES = 500_000;
const MAX_STRIPE_ROWS = 2 ** 31 - 1;
const LAST_CODEC_OF_HIVE_0_11 = 3;
const JAVA_WRITER = 0;
const JULIAN_GREGORIAN = 1;

export interface StripePlace {
  readonly start: number;
  readonly footerStart: number;
  readonly end: number;
  readonly rows: number;
}

/** The metadata of the whole file, which is stored at the file's end. */
export interface Tail {
  readonly compression: Compression | undefined;
  readonly root: OrcType;
  readonly stripes: readonly StripePlace[];
  readonly rows: number;
  /** The ids of the encrypted columns. All columns nested in them are encrypted too. */
  readonly encrypted: readonly number[];
  readonly writtenByJava: boolean;
  /** Whether days before 1582-10-15 are counted in the Julian calendar. */
  readonly hybridCalendar: boolean;
}

export async function readTail(file: InputFile): Promise<Tail> {
  const lastStart = Math.max(0, file.size - FIRST_READ_BYTES);
  const last = await file.range(lastStart, file.size);
  const head = lastStart === 0 ? last : await file.range(0, MAGIC.length);
  if (!MAGIC.startsWith(head.toString('latin1', 0, MAGIC.length))) {
    throw new JobError(`${file.name} is not an ORC file: it does not start with "ORC". Check type.source and path.`);
  }
  const { postscript, length } = postscriptOf(last);
  const kind = postscript.number(2);
  const compression = kind === 0 ? undefined : new Compression(kind, postscript.number(3));
  const footerEnd = file.size - length;
  const footerStart = footerEnd - postscript.number(1);
  const bodyEnd = footerStart - postscript.number(5) - postscript.number(7);
  if (bodyEnd < MAGIC.length) throw new CorruptFileError('its footer claims to be larger than the file');
  const range: InputFile['range'] = async (start, end) =>
    start >= lastStart ? last.subarray(start - lastStart, end - lastStart) : file.range(start, end);
  const footer = await readFooter({ range }, footerStart, footerEnd, compression);

  const stripes = stripesOf(footer, bodyEnd);
  const rows = stripes.reduce((sum, stripe) => sum + stripe.rows, 0);
  const counted = footer.numbers(6, 1).at(0) ?? rows;
  if (counted !== rows) {
    throw new CorruptFileError(`its footer counts ${count(counted, 'row')}, and its stripes ${count(rows, 'row')}`);
  }
  const writtenByJava = footer.number(9) === JAVA_WRITER;
  const calendar = footer.number(11);
  return {
    compression,
    root: typeTree(footer.messages(4, MAX_TYPES)),
    stripes,
    rows,
    encrypted: footer.messages(10, 1).flatMap((part) => part.messages(3, MAX_TYPES).map((one) => one.number(1))),
    writtenByJava,
    // Before this flag existed, Java used the hybrid calendar. The C++ library never sets the flag, and is proleptic.
    hybridCalendar: calendar === 0 ? writtenByJava : calendar === JULIAN_GREGORIAN,
  };
}

/** Reads the footer of a file or of a stripe. */
export async function readFooter(
  file: Pick<InputFile, 'range'>,
  start: number,
  end: number,
  compression: Compression | undefined,
): Promise<Message> {
  const check = (size: number): void => {
    if (size <= MAX_FOOTER_BYTES) return;
    throw new UnsupportedFileError(
      `a footer claims more than the limit of ${MAX_FOOTER_BYTES / MIB} MiB. Write smaller files.`,
    );
  };
  check(end - start);
  const bytes = await file.range(start, end);
  if (compression === undefined) return new Message(bytes);
  const out = new ByteWriter();
  for (let at = 0; at < bytes.length;) {
    const chunkEnd = compression.chunkEnd(bytes, at);
    if (chunkEnd > bytes.length) throw new CorruptFileError('a footer ends inside a compressed block');
    out.bytes(compression.expand(bytes, at, chunkEnd));
    check(out.length);
    at = chunkEnd;
  }
  return new Message(out.view());
}

/** Parses the postscript. The returned `length` includes the file's last byte, which holds the postscript's length. */
function postscriptOf(last: Buffer): { postscript: Message; length: number } {
  const length = (last.at(-1) ?? 0) + 1;
  const missing = new CorruptFileError('it does not end as an ORC file does');
  if (length === 1 || length + MAGIC.length > last.length) throw missing;
  const postscript = new Message(last.subarray(-length, -1));
  let magic: string | undefined;
  let version: string;
  let couldBeOld: boolean;
  try {
    magic = postscript.strings(8000, 1).at(0);
    version = postscript.numbers(4, 8).slice(0, 2).join('.') || '0.11';
    couldBeOld = version === '0.11' && postscript.number(1) > 0 && postscript.number(2) <= LAST_CODEC_OF_HIVE_0_11;
  } catch {
    throw missing;
  }
  // Hive 0.11 wrote the magic at the start of a file only.
  if (magic === undefined ? !couldBeOld : magic !== MAGIC) throw missing;
  if (version !== '0.11' && version !== '0.12') {
    throw new UnsupportedFileError(
      `it is of ORC version ${version}, which cannot be read. Write it with orc.write.format=0.12.`,
    );
  }
  return { postscript, length };
}

function stripesOf(footer: Message, bodyEnd: number): StripePlace[] {
  let end = MAGIC.length;
  const stripes = footer.messages(3, MAX_STRIPES).map((stripe): StripePlace => {
    const start = stripe.number(1);
    if (start < end) throw new CorruptFileError('its stripes overlap');
    const footerStart = start + stripe.number(2) + stripe.number(3);
    end = footerStart + stripe.number(4);
    if (end > bodyEnd) throw new CorruptFileError('it is shorter than its footer says');
    const rows = stripe.number(5);
    if (rows > MAX_STRIPE_ROWS)
      throw new CorruptFileError(`a stripe claims more than ${count(MAX_STRIPE_ROWS, 'row')}`);
    return { start, footerStart, end, rows };
  });
  // Without this check, several concatenated files would be read as only one of them. Some writers include the magic
  // bytes in the content length, and some do not.
  const content = footer.number(2);
  if (end !== bodyEnd && content !== bodyEnd && content + MAGIC.length !== bodyEnd) {
    throw new CorruptFileError('it is longer than its footer says, as when several files are joined into one');
  }
  return stripes;
}
