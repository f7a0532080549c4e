import { ByteWriter } from '../../../bytes/index.ts';

const HEAD_BYTES = 13;

export interface RecordParts {
  readonly key: ByteWriter;
  readonly value: ByteWriter;
  readonly headers: ByteWriter;
}

/** A record that is being sorted, with its partition and a `mark` byte whose meaning the caller defines. */
export class SortRecord implements RecordParts {
  readonly key = new ByteWriter(64);
  readonly value = new ByteWriter(128);
  readonly headers = new ByteWriter(64);
  partition = 0;
  mark = 0;

  /** Replaces what `out` holds. */
  static pack({ key, value, headers }: RecordParts, partition: number, mark: number, out: ByteWriter): ByteWriter {
    out.length = 0;
    const head = out.reserve(HEAD_BYTES);
    head[0] = mark;
    head.writeInt32LE(partition, 1);
    head.writeInt32LE(key.length, 5);
    out.length = head.writeInt32LE(value.length, 9);
    out.bytes(key.buffer, 0, key.length);
    out.bytes(value.buffer, 0, value.length);
    out.bytes(headers.buffer, 0, headers.length);
    return out;
  }

  unpack(bytes: Buffer, start: number, end: number): this {
    const keyEnd = start + HEAD_BYTES + bytes.readInt32LE(start + 5);
    const valueEnd = keyEnd + bytes.readInt32LE(start + 9);
    this.mark = bytes[start];
    this.partition = bytes.readInt32LE(start + 1);
    this.key.length = this.value.length = this.headers.length = 0;
    this.key.bytes(bytes, start + HEAD_BYTES, keyEnd);
    this.value.bytes(bytes, keyEnd, valueEnd);
    this.headers.bytes(bytes, valueEnd, end);
    return this;
  }
}
