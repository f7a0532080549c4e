import { Malformed, MAX_DEPTH, Type, WIDTHS } from '../../../src/formats/thrift.ts';

/** Values that still have to be skipped: the fields of a struct, or `left` values that cycle through `types`. */
interface Pending {
  readonly types: readonly number[] | 'fields';
  left: number;
}

/**
 * Finds the end of a message while it is still arriving. NOSASL sends no length, and SASL may split a message into
 * frames at any point. Each call continues where the last call stopped, so no byte is examined twice.
 */
export class MessageEnd {
  readonly #pending: Pending[] = [];
  /** The current position in the message. It may be beyond the bytes that have arrived. */
  #at = 0;

  /** The minimum length of the message, based on the bytes seen so far. */
  get least(): number {
    return this.#at;
  }

  /** Whether `bytes` contains the whole message. It must start with the bytes that were passed to the last call. */
  reached(bytes: Buffer): boolean {
    const pending = this.#pending;
    if (this.#at === 0) {
      if (bytes.length < 8) return false;
      if (bytes.readUInt16BE(0) !== 0x8001) throw new Malformed();
      this.#at = 12 + sizeAt(bytes, 4);
      pending.push({ types: 'fields', left: 0 });
    }
    while (pending.length > 0) {
      if (pending.length > MAX_DEPTH * 2) throw new Malformed();
      const top = pending[pending.length - 1];
      if (top.types === 'fields') {
        if (this.#at >= bytes.length) return false;
        const type = bytes[this.#at];
        this.#at += type === Type.STOP ? 1 : 3;
        if (type === Type.STOP) pending.pop();
        else pending.push({ types: [type], left: 1 });
      } else if (top.left === 0) pending.pop();
      else if (!this.#value(bytes, top, top.types)) return false;
    }
    if (this.#at < bytes.length) throw new Malformed();
    return this.#at === bytes.length;
  }

  /** Skips the next value or run of values, or enters a container. Returns false if its header has not arrived. */
  #value(bytes: Buffer, top: Pending, types: readonly number[]): boolean {
    const type = types[top.left % types.length];
    const at = this.#at;
    let passed = 1;
    if (WIDTHS[type] > 0) {
      if (types.length === 1) passed = top.left;
      this.#at += WIDTHS[type] * passed;
    } else if (type === Type.STRING) {
      if (at + 4 > bytes.length) return false;
      this.#at += 4 + sizeAt(bytes, at);
    } else if (type === Type.STRUCT) {
      this.#pending.push({ types: 'fields', left: 0 });
    } else if (type === Type.LIST || type === Type.SET || type === Type.MAP) {
      const count = type === Type.MAP ? 2 : 1;
      if (at + count + 4 > bytes.length) return false;
      this.#pending.push({ types: [...bytes.subarray(at, at + count)], left: sizeAt(bytes, at + count) * count });
      this.#at += count + 4;
    } else throw new Malformed();
    top.left -= passed;
    return true;
  }
}

function sizeAt(bytes: Buffer, at: number): number {
  const size = bytes.readInt32BE(at);
  if (size < 0) throw new Malformed();
  return size;
}
