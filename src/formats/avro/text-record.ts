import { isUtf8 } from 'node:buffer';
import type { RowBatchBuilder } from '../../api/index.ts';
import { AvroInput, damagedAvro } from './input.ts';
import type { AvroRecord } from './types.ts';

/** Node's own function checks longer text faster. */
const SHORT_TEXT = 512;

/** Reads records whose every field is `["null", "string"]`, as text sources give them, without copying a cell. */
export class TextRecordDecoder {
  /** For each column, where in `spans` its field is. */
  readonly #picks: Int32Array;
  /** Start and end of each field. */
  readonly #spans: Int32Array;
  readonly #input = new AvroInput();

  private constructor(fields: number, wanted: readonly number[]) {
    this.#picks = Int32Array.from(wanted, (field) => field * 2);
    this.#spans = new Int32Array(fields * 2);
  }

  /** `wanted` has the position of each column's field. Gives `undefined` for any other kind of record. */
  static of({ fields }: AvroRecord, wanted: readonly number[]): TextRecordDecoder | undefined {
    const fits = fields.every(
      ({ type }) => type.kind === 'union' && type.branches.map(({ kind }) => kind).join() === 'null,string',
    );
    return fits ? new TextRecordDecoder(fields.length, wanted) : undefined;
  }

  /** As `AvroDecoder.decode`, for a builder that was made over `bytes`. */
  decode(bytes: Buffer, start: number, end: number, builder: RowBatchBuilder): number {
    const spans = this.#spans;
    const { words } = builder.data;
    let at = start;
    // While the bytes between the cells are ASCII, the cells are UTF-8 if the whole is.
    let isFramedByAscii = true;
    for (let slot = 0; slot < spans.length; slot += 2) {
      const head = at + 2 <= end ? words.getUint16(at, true) : 0;
      if ((head & 0x81ff) === 2 && at + 2 + (head >> 9) <= end) {
        spans[slot] = at + 2;
        spans[slot + 1] = at += 2 + (head >> 9);
      } else if (at < end && bytes[at] === 0) {
        spans[slot] = spans[slot + 1] = -1;
        at++;
      } else {
        at = this.#longField(bytes, at, end, slot);
        isFramedByAscii = false;
      }
    }
    if (!isShortAscii(words, start, at) && !(isFramedByAscii && isUtf8(bytes.subarray(start, at)))) {
      this.#checkCells(bytes, words);
    }
    builder.addSpans(spans, this.#picks);
    return at;
  }

  #longField(bytes: Buffer, at: number, end: number, slot: number): number {
    const input = this.#input;
    input.reset(bytes, at, end);
    const start = input.index(2) === 0 ? -1 : input.span();
    this.#spans[slot] = start;
    this.#spans[slot + 1] = start < 0 ? -1 : input.at;
    return input.at;
  }

  #checkCells(bytes: Buffer, words: DataView): void {
    for (const pick of this.#picks) {
      const [start, end] = [this.#spans[pick], this.#spans[pick + 1]];
      if (!isShortAscii(words, start, end) && !isUtf8(bytes.subarray(start, end)))
        throw damagedAvro('a string is not valid UTF-8');
    }
  }
}

function isShortAscii(words: DataView, start: number, end: number): boolean {
  if (end - start > SHORT_TEXT) return false;
  let seen = 0;
  if (end - start < 8) {
    for (let at = start; at < end; at++) seen |= words.getUint8(at);
  } else {
    for (let at = start; at < end - 8; at += 8) seen |= words.getInt32(at, true) | words.getInt32(at + 4, true);
    seen |= words.getInt32(end - 8, true) | words.getInt32(end - 4, true);
  }
  return (seen & 0x80808080) === 0;
}
