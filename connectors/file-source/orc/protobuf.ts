import { CorruptFileError } from '../errors.ts';

/** A Protocol Buffers message. Each lookup scans the bytes again, so fields that are never read take no memory. */
export class Message {
  readonly bytes: Buffer;
  #at = 0;

  constructor(bytes: Buffer) {
    this.bytes = bytes;
  }

  /** Reads an unsigned integer or an enum, or 0 if the field is absent. Values above 2^53 are rounded. */
  number(field: number): number {
    return this.numbers(field, 16).at(-1) ?? 0;
  }

  /** Reads a repeated number field, whether it is packed or not. */
  numbers(field: number, limit: number): number[] {
    const all: number[] = [];
    this.#scan(field, (start, end) => {
      for (this.#at = start; this.#at < end;) {
        if (all.push(this.#varint(end)) > limit) throw tooMany(limit);
      }
    });
    return all;
  }

  messages(field: number, limit: number): Message[] {
    const all: Message[] = [];
    this.#scan(field, (start, end) => {
      if (all.push(new Message(this.bytes.subarray(start, end))) > limit) throw tooMany(limit);
    });
    return all;
  }

  strings(field: number, limit: number): string[] {
    return this.messages(field, limit).map(({ bytes }) => bytes.toString());
  }

  #scan(field: number, visit: (start: number, end: number) => void): void {
    const { length } = this.bytes;
    for (this.#at = 0; this.#at < length;) {
      const key = this.#varint(length);
      const wire = key % 8;
      let start = this.#at;
      if (wire === 0) this.#varint(length);
      else if (wire === 1 || wire === 5) this.#at += wire === 1 ? 8 : 4;
      else if (wire === 2) {
        const size = this.#varint(length);
        start = this.#at;
        this.#at += size;
      } else throw malformed();
      const end = this.#at;
      if (end > length || key < 8) throw malformed();
      if (key - wire === field * 8) visit(start, end);
      this.#at = end;
    }
  }

  #varint(end: number): number {
    for (let value = 0, weight = 1; this.#at < end && weight < 2 ** 64; weight *= 128) {
      const byte = this.bytes[this.#at++];
      value += (byte & 0x7f) * weight;
      if (byte < 0x80) return value;
    }
    throw malformed();
  }
}

function malformed(): CorruptFileError {
  return new CorruptFileError('a footer is malformed');
}

function tooMany(limit: number): CorruptFileError {
  return new CorruptFileError(`a list in a footer is longer than its limit of ${limit.toLocaleString('en-US')}`);
}
