import type { ByteWriter } from '../../../src/bytes/index.ts';

const ESCAPES = Array.from({ length: 256 }, (_, byte) => {
  const escaped = JSON.stringify(String.fromCharCode(byte)).slice(1, -1);
  return escaped.length > 1 ? escaped : undefined;
});

/** Escapes the bytes that were written from `start` on, so that they are valid inside a JSON string. */
export function escapeJson(out: ByteWriter, start: number): void {
  let first = start;
  while (first < out.length && ESCAPES[out.buffer[first]] === undefined) first++;
  if (first === out.length) return;
  const rest = Buffer.from(out.buffer.subarray(first, out.length));
  out.length = first;
  for (let i = 0; i < rest.length; i++) {
    const escaped = ESCAPES[rest[i]];
    if (escaped === undefined) out.byte(rest[i]);
    else out.text(escaped);
  }
}
