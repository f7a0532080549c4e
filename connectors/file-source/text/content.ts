import { isAscii, isUtf8 } from 'node:buffer';
import type { InputFile } from '../format.ts';
import { encodingOf, transcoded, UTF8 } from './encoding.ts';
import { refuseNonText, unpackerOf } from './unpacking.ts';

/** How many bytes at the start of a file are examined to detect how the file is written. */
export const HEAD_BYTES = 64 * 1024;

interface Peeked {
  /** The first `HEAD_BYTES` bytes, or all of them if there are fewer. */
  readonly head: Buffer;
  /** All the bytes, including the head. */
  readonly chunks: AsyncIterableIterator<Buffer>;
}

/** A file's text, decompressed and in UTF-8. The caller must read `chunks` to the end or call its `return`. */
export interface Content extends Peeked {
  /** Whether the text differs from the file's stored bytes. If so, it can only be read from the start. */
  readonly decoded: boolean;
  /** Whether the text is decoded from another encoding, although its start is valid UTF-8 and not only ASCII. */
  readonly seemsUtf8: boolean;
  /** How many of the file's stored bytes have been read so far. */
  fetched(): number;
}

export async function openContent(file: InputFile, declared: string | undefined): Promise<Content> {
  let fetched = 0;
  async function* counted(): AsyncIterable<Buffer> {
    for await (const chunk of file.stream(0)) {
      fetched += chunk.length;
      yield chunk;
    }
  }
  const stored = await peek(counted());
  try {
    const unpack = unpackerOf(file, stored.head);
    const plain = unpack === undefined ? stored : await peek(unpack(stored.chunks));
    try {
      refuseNonText(file.name, plain.head);
    } catch (error) {
      await plain.chunks.return?.();
      throw error;
    }
    const encoding = encodingOf(plain.head, declared);
    if (encoding === UTF8) return { ...plain, decoded: plain !== stored, seemsUtf8: false, fetched: () => fetched };
    const again = (): AsyncIterable<Buffer> => unpack?.(file.stream(0)) ?? file.stream(0);
    const lines = plain.head.subarray(0, plain.head.lastIndexOf(0x0a) + 1);
    const seemsUtf8 = !encoding.startsWith('utf-16') && !isAscii(lines) && isUtf8(lines);
    const text = await peek(transcoded(file.name, encoding, plain.chunks, again));
    return { ...text, decoded: true, seemsUtf8, fetched: () => fetched };
  } catch (error) {
    await stored.chunks.return?.();
    throw error;
  }
}

async function peek(source: AsyncIterable<Buffer>): Promise<Peeked> {
  const rest = source[Symbol.asyncIterator]();
  const held: Buffer[] = [];
  let size = 0;
  while (size < HEAD_BYTES) {
    const next = await rest.next();
    if (next.done === true) break;
    held.push(next.value);
    size += next.value.length;
  }
  const head = Buffer.concat(held, Math.min(size, HEAD_BYTES));
  held.reverse();
  const chunks: AsyncIterableIterator<Buffer> = {
    next() {
      const value = held.pop();
      return value === undefined ? rest.next() : Promise.resolve({ value });
    },
    return: async () => (await rest.return?.()) ?? { done: true, value: undefined },
    [Symbol.asyncIterator]: () => chunks,
  };
  return { head, chunks };
}
