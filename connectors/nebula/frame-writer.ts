import { ByteWriter } from '../../src/api/index.ts';

/** A buffer that has grown beyond this is not kept for the next call. */
const KEPT_BYTES = 2 * 1024 * 1024;

/**
 * Thrift's framed transport, for writing. The stubs' own makes two new buffers for each call; this one has a single
 * buffer, so a frame must have been sent before the next is begun.
 */
export class FrameWriter {
  readonly #send: (frame: Buffer) => void;
  #out = new ByteWriter();

  constructor(send: (frame: Buffer) => void) {
    this.#send = send;
    this.#out.length = 4;
  }

  write(part: Buffer | string): void {
    if (typeof part === 'string') this.#out.text(part);
    else this.#out.bytes(part);
  }

  flush(): void {
    const frame = this.#out.view();
    frame.writeInt32BE(frame.length - 4);
    if (frame.length > KEPT_BYTES) this.#out = new ByteWriter();
    this.#out.length = 4;
    this.#send(frame);
  }

  setCurrSeqId(): void {
    // A connection carries one call at a time.
  }
}
