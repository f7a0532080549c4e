import type { Writable } from 'node:stream';
import { ByteWriter } from '../../../src/bytes/index.ts';

/** A buffer that has grown beyond this is not kept for the next call. */
const KEPT_BYTES = 2 * 1024 * 1024;

/**
 * The writing half of Thrift's framed transport. The transport in the stubs allocates two buffers for each call, while
 * this class usually reuses one buffer.
 */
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
    // If the kernel did not accept all bytes immediately, the socket still reads from this buffer, so do not reuse it.
    if (this.#socket.writableLength > 0 || frame.length > KEPT_BYTES) this.#out = new ByteWriter();
    this.#out.length = 4;
  }

  setCurrSeqId(): void {
    // A connection carries one call at a time.
  }
}
