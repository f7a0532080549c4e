import { isUtf8 } from 'node:buffer';
import type { RowBatchBuilder } from '../api/index.ts';
import { AvroInput, damagedAvro } from './avro-input.ts';
import type { AvroRecord } from './avro-types.ts';

/** Reads records whose every field is `["null", "string"]`, as text sources give them, without copying a cell. */
export class TextRecordDecoder {
  readonly #wanted: readonly number[];
  /** Start and end of each field. */
  readonly #spans: Int32Array;
  readonly #input = new AvroInput();

  private constructor(fields: number, wanted: readonly number[]) {
    this.#wanted = wanted;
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
    const wanted = this.#wanted;
    let at = start;
    for (let slot = 0; slot < spans.length; slot += 2) {
      if (bytes[at] === 2 && (bytes[at + 1] & 0x81) === 0 && at + 2 + (bytes[at + 1] >> 1) <= end) {
        spans[slot] = at + 2;
        spans[slot + 1] = at += 2 + (bytes[at + 1] >> 1);
        continue;
      }
      const input = this.#input;
      input.reset(bytes, at, end);
      spans[slot] = input.index(2) === 0 ? -1 : input.span();
      spans[slot + 1] = spans[slot] < 0 ? -1 : input.at;
      at = input.at;
    }
    if (!isShortAscii(bytes, start, at)) {
      for (const field of wanted) {
        const [from, to] = [spans[field * 2], spans[field * 2 + 1]];
        if (!isShortAscii(bytes, from, to) && !isUtf8(bytes.subarray(from, to)))
          throw damagedAvro('a string is not valid UTF-8');
      }
    }
    for (let i = 0; i < wanted.length; i++) builder.addSpan(spans[wanted[i] * 2], spans[wanted[i] * 2 + 1]);
    return at;
  }
}

/** Longer text is checked faster by Node. */
function isShortAscii(bytes: Buffer, start: number, end: number): boolean {
  if (end - start > 256) return false;
  let seen = 0;
  for (let i = start; i < end; i++) seen |= bytes[i];
  return seen < 0x80;
}
