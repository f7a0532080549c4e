// Shared code for the requests that we encode ourselves. kafkajs either lacks these requests, or has only a version
// that is too old or too slow.
import Encoder from 'kafkajs/src/protocol/encoder.js';
import type { Exchange } from './broker-connection.ts';

export { Encoder };

export interface RequestKind {
  readonly apiName: string;
  readonly apiKey: number;
  readonly apiVersion: number;
  /** Whether the version has compact lengths and tagged fields (KIP-482). */
  readonly flexible?: boolean;
}

export function exchange(
  kind: RequestKind,
  encode: (out: Encoder) => void,
  decode: (answer: Answer) => unknown,
): Exchange {
  const { flexible = false } = kind;
  // kafkajs writes and reads the older headers. A flexible header is the same, with tagged fields at its end.
  const encodeAll = (): Promise<Encoder> => {
    const out = flexible ? new Encoder().writeUVarInt(0) : new Encoder();
    encode(out);
    return Promise.resolve(out);
  };
  return {
    request: { ...kind, encode: encodeAll },
    response: { decode: (payload) => decode(new Answer(payload, flexible).skipTags()), parse: (decoded) => decoded },
  };
}

/** Reads the fields of an answer in order. */
export class Answer {
  readonly #bytes: Buffer;
  readonly #flexible: boolean;
  #at = 0;

  constructor(bytes: Buffer, flexible: boolean) {
    this.#bytes = bytes;
    this.#flexible = flexible;
  }

  skip(bytes: number): this {
    this.#at += bytes;
    return this;
  }

  take(length: number): Buffer {
    return this.#bytes.subarray(this.#at, (this.#at += Math.max(0, length)));
  }

  int8(): number {
    return this.take(1).readInt8();
  }

  int16(): number {
    return this.take(2).readInt16BE();
  }

  int32(): number {
    return this.take(4).readInt32BE();
  }

  int64(): bigint {
    return this.take(8).readBigInt64BE();
  }

  string(): string | null {
    const length = this.#flexible ? this.#varint() - 1 : this.int16();
    return length < 0 ? null : this.take(length).toString();
  }

  /** Reads a list of numbers. A null list is returned as empty. */
  list<T>(item: () => T): T[] {
    return Array.from({ length: this.#flexible ? this.#varint() - 1 : this.int32() }, item);
  }

  /** Reads a list of items that have fields, and skips the tagged fields of each item. */
  structs<T>(item: () => T): T[] {
    return this.list(() => {
      const fields = item();
      this.skipTags();
      return fields;
    });
  }

  skipTags(): this {
    for (let left = this.#flexible ? this.#varint() : 0; left > 0; left--) {
      this.#varint();
      this.skip(this.#varint());
    }
    return this;
  }

  #varint(): number {
    for (let value = 0, scale = 1; ; scale *= 128) {
      const byte = this.take(1).readUInt8();
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
  }
}
