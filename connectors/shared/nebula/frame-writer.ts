import type { Writable } from 'node:stream';
import { ByteWriter } from '../../../src/bytes/index.ts';

/** A buffer that has grown beyond this is not kept for the next call. */
const KEPT_BYTES = 2 * 1024 * 1024;

/** Thrift's framed transport, for writing. The stubs' own makes two new buffers for each call, and this one seldom any. */
export class FrameWriter {
  readonly #socket: Writable;
  #out = new ByteWriter();

  constructor(socket: Writable) {
    this.#socket = socket;
    this.#out.length = 4;
  }

  write(part: Buffer): void {
    this.#out.bytes(part);
  }

  flush(): void {
    const frame = this.#out.view();
    frame.writeInt32BE(frame.length - 4);
    this.#socket.write(frame);
    // What the kernel has not taken at once is still read from the buffer.
    if (this.#socket.writableLength > 0 || frame.length > KEPT_BYTES) this.#out = new ByteWriter();
    this.#out.length = 4;
  }

  setCurrSeqId(): void {
    // A connection carries one call at a time.
  }
}
