import { crc32 } from 'node:zlib';
import { copyWords, OVERRUN } from '../bytes/index.ts';
import type { Arena } from './arena.ts';
import type { RecordSource } from './cursor.ts';
import { RECORD_WORK, type Pacer } from './pacer.ts';
import { recordLength } from './record.ts';
import type { SpillFile } from './spill-file.ts';

/**
 * A block consists of the length of its body (four bytes), the CRC-32 of its body (four bytes) and the body, which
 * holds whole records. Only the process that wrote a block ever reads it, so the format has no version.
 */
const BLOCK_HEADER = 8;
/** Up to this many bytes, a loop is faster than a call to `copyWithin`. */
const SHORT_RECORD = 160;

/** Sorted records, in consecutive blocks of a file. */
export interface Run {
  readonly file: SpillFile;
  readonly start: number;
  readonly end: number;
  /** The memory needed to read the run, which is the size of its longest block. */
  readonly need: number;
  /** A run whose records were added earlier has a lower rank. */
  readonly rank: number;
}

/** The checksum is seeded with the block's position in the file, so that a valid block in the wrong place fails too. */
function checksum(bytes: Buffer, start: number, end: number, position: number): number {
  return crc32(bytes.subarray(start, end), position % 2 ** 31);
}

/** Writes one run. It collects the run's blocks at the front of the arena. */
export class RunWriter {
  readonly #arena: Arena;
  readonly #file: SpillFile;
  readonly #start: number;
  /** The position in the file to which the front of the arena will be written. */
  #position: number;
  /** Where in the arena the open block starts, and where its next record goes. */
  #block = 0;
  #at = BLOCK_HEADER;
  #need = 0;

  constructor(arena: Arena, file: SpillFile, start: number) {
    this.#arena = arena;
    this.#file = file;
    this.#start = this.#position = start;
  }

  async write(source: RecordSource, rank: number, pacer: Pacer, signal: AbortSignal): Promise<Run> {
    const { view, blockBytes, start } = this.#arena;
    let record = source.take();
    while (record >= 0) {
      pacer.check(signal);
      const length = recordLength(view, record);
      if (BLOCK_HEADER + length > blockBytes) {
        await this.#writeAlone(record, length);
        pacer.spend(length);
        record = source.take();
      } else if (this.#at + length > this.#block + blockBytes) {
        this.#seal();
        if (this.#block + blockBytes > start) await this.#flush();
      } else record = this.#fill(source, record, pacer);
      if (pacer.due) await pacer.pause(signal);
    }
    await this.#flush();
    return { file: this.#file, start: this.#start, end: this.#position, need: this.#need, rank };
  }

  /** Copies records into the open block until it is full or a pause is due. Returns the first record not copied. */
  #fill(source: RecordSource, record: number, pacer: Pacer): number {
    const { bytes, view, blockBytes, start } = this.#arena;
    for (; record >= 0 && !pacer.due; record = source.take()) {
      const length = recordLength(view, record);
      if (this.#at + length > this.#block + blockBytes) break;
      // `copyWords` reads and writes past the end, which must not damage a record or go outside the arena.
      const isShort =
        length <= SHORT_RECORD && this.#at + length + OVERRUN <= start && record + length + OVERRUN <= bytes.length;
      if (isShort) copyWords(view, record, record + length, view, this.#at);
      else bytes.copyWithin(this.#at, record, record + length);
      this.#at += length;
      pacer.spend(RECORD_WORK + length);
    }
    return record;
  }

  #seal(): void {
    if (this.#at === this.#block + BLOCK_HEADER) return;
    this.#putHeader(this.#block + BLOCK_HEADER, this.#at);
    this.#block = this.#at;
    this.#at += BLOCK_HEADER;
  }

  #putHeader(bodyStart: number, bodyEnd: number): void {
    const { bytes, view } = this.#arena;
    view.setUint32(this.#block, bodyEnd - bodyStart, true);
    view.setUint32(this.#block + 4, checksum(bytes, bodyStart, bodyEnd, this.#position + this.#block), true);
    this.#need = Math.max(this.#need, BLOCK_HEADER + bodyEnd - bodyStart);
  }

  async #flush(): Promise<void> {
    this.#seal();
    await this.#append(0, this.#block);
    this.#block = 0;
    this.#at = BLOCK_HEADER;
  }

  /** A long record gets a block of its own, and is written directly from its place in the arena. */
  async #writeAlone(record: number, length: number): Promise<void> {
    await this.#flush();
    this.#putHeader(record, record + length);
    await this.#append(0, BLOCK_HEADER);
    await this.#append(record, record + length);
  }

  async #append(start: number, end: number): Promise<void> {
    await this.#file.write(this.#arena.bytes, start, end, this.#position);
    this.#position += end - start;
  }
}

/** Reads one run, using `run.need` bytes of the arena. It returns no record before the record's block is verified. */
export class RunReader {
  readonly #run: Run;
  readonly #arena: Arena;
  readonly #pacer: Pacer;
  readonly #base: number;
  #position: number;
  #at = 0;
  #end = 0;

  constructor(run: Run, arena: Arena, pacer: Pacer, base: number) {
    this.#run = run;
    this.#arena = arena;
    this.#pacer = pacer;
    this.#base = base;
    this.#position = run.start;
  }

  /** Returns where the next record starts, or -1 at the end. The previous record may be overwritten. */
  take(): number {
    if (this.#at === this.#end) {
      if (this.#position === this.#run.end) return -1;
      this.#load();
    }
    const record = this.#at;
    this.#at += recordLength(this.#arena.view, record);
    return record;
  }

  #load(): void {
    const { bytes, view } = this.#arena;
    const { file, need, end } = this.#run;
    const body = this.#base + BLOCK_HEADER;
    file.read(bytes, this.#base, body, this.#position);
    const length = BLOCK_HEADER + view.getUint32(this.#base, true);
    if (length === BLOCK_HEADER || length > Math.min(need, end - this.#position)) {
      throw file.damaged('a block has the wrong length');
    }
    file.read(bytes, body, this.#base + length, this.#position + BLOCK_HEADER);
    if (checksum(bytes, body, this.#base + length, this.#position) !== view.getUint32(this.#base + 4, true)) {
      throw file.damaged('a block has the wrong checksum');
    }
    this.#position += length;
    this.#at = body;
    this.#end = this.#base + length;
    this.#pacer.spend(length);
  }
}
