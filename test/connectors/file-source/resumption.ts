import fc from 'fast-check';
import { expect } from 'vitest';
import { attempt, type Options, summaryOf } from './reading.ts';

export const chunkSizes = fc.array(fc.integer({ min: 1, max: 24 }), { minLength: 1, maxLength: 5 });

/** Reads in chunks. Checks that one chunk gives the same rows, and that each position gives exactly the rest. */
export async function readEveryWay(type: string, content: string | Buffer, options: Options) {
  const chunked = await attempt(type, content, options);
  const whole = await attempt(type, content, { ...options, chunks: [content.length * 4 + 1] });
  expect([summaryOf(whole.batches), whole.error]).toEqual([summaryOf(chunked.batches), chunked.error]);
  for (const [index, { position }] of chunked.batches.entries()) {
    const rest = await attempt(type, content, { ...options, from: position });
    expect([summaryOf(rest.batches), rest.error]).toEqual([summaryOf(chunked.batches.slice(index + 1)), chunked.error]);
    expect(rest.usage.open).toBe(0);
  }
  return chunked;
}
