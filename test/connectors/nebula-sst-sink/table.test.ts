import { execFileSync } from 'node:child_process';
import path from 'node:path';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { TableWriter } from '../../../connectors/nebula-sst-sink/table.ts';
import { OVERRUN, wordsOf } from '../../../src/bytes/index.ts';
import { decodeLz4Block } from '../../../src/formats/lz4-block.ts';
import { encodeLz4Block, lz4Bound } from '../../../src/formats/lz4-encoder.ts';
import { scratch } from '../../harness/job.ts';
import { dumpSst } from '../../stack/sst-dump.ts';
import { needs } from '../../harness/requirements.ts';

const padded = (...parts: Buffer[]) => wordsOf(Buffer.concat([...parts, Buffer.alloc(OVERRUN, 0xee)]));
const noise = (length: number, seed: number) =>
  Buffer.from(fc.sample(fc.uint8Array({ minLength: length, maxLength: length }), { seed, numRuns: 1 })[0]);

function tableOf(entries: readonly { key: Buffer; value?: Buffer }[]): Buffer {
  const table = new TableWriter();
  for (const { key, value } of entries) {
    table.add(
      padded(key, value ?? Buffer.of()),
      0,
      key.length,
      key.length + (value?.length ?? 0),
      value && Int32Array.of(),
    );
  }
  table.finish();
  return table.out.view();
}

needs('rocksdb').describe('an SST file', () => {
  const entries = Array.from({ length: 6000 }, (_, n) => {
    const key = Buffer.from(`${'k'.repeat(n % 3 === 0 ? 200 : 1)}${n}`);
    const long = n === 50 ? noise(70_000, n) : n === 70 ? Buffer.alloc(200_000, 'ab') : undefined;
    return { key, value: n % 7 === 3 ? undefined : (long ?? Buffer.from(`value ${n} `.repeat(n % 9))) };
  }).sort((a, b) => Buffer.compare(a.key, b.key));

  it('is read whole by sst_dump, and is smaller than its content', async () => {
    const bytes = tableOf(entries);
    const file = scratch().write('a.sst', bytes);
    const hex = (own: (typeof entries)[number][]) =>
      own.map(({ key, value }) => [key.toString('hex'), value?.toString('hex')]);
    expect(hex((await dumpSst(file)) as typeof entries)).toEqual(hex(entries));
    expect(bytes.length).toBeLessThan(entries.reduce((sum, { value }) => sum + (value?.length ?? 0), 0) / 2);
    const properties = execFileSync('sst_dump', [`--file=${file}`, '--command=check', '--show_properties'], {
      encoding: 'utf8',
    });
    expect(properties).toMatch(/# entries: 6000\s+# deletions: 857/);
  });

  it('has checksums that show a changed byte', async () => {
    const bytes = tableOf(entries);
    bytes[20_000] ^= 1;
    await expect(dumpSst(scratch().write('a.sst', bytes))).rejects.toThrow(/checksum mismatch/);
  });

  it('is ingested by RocksDB over older values, which it replaces and deletes, and its keys are found by the index', () => {
    const { folder, write } = scratch();
    const ldb = (...args: string[]) =>
      execFileSync('ldb', [`--db=${path.join(folder, 'db')}`, ...args], { encoding: 'utf8', stdio: 'pipe' });
    ldb('--create_if_missing', 'batchput', 'k10', 'old', 'k11', 'old', 'kept', 'old');
    ldb('ingest_extern_sst', write('a.sst', tableOf(entries)));
    expect(['k11', 'k5986', 'kept'].map((key) => ldb('get', key).trim())).toEqual([
      'value 11 value 11',
      'value 5986',
      'old',
    ]);
    expect(() => ldb('get', 'k10')).toThrow(/NotFound/);
  });
});

it('an LZ4 block decodes to its input, and fits its bound', () => {
  const run = fc
    .tuple(fc.uint8Array({ maxLength: 40 }), fc.nat(300))
    .map(([unit, length]) => Buffer.concat([unit, Buffer.alloc(length, unit.length > 0 ? unit : 0)]));
  fc.assert(
    fc.property(fc.array(run, { maxLength: 8 }), (runs) => {
      const input = Buffer.concat(runs);
      const [block, output] = [Buffer.alloc(lz4Bound(input.length)), Buffer.alloc(input.length)];
      const end = encodeLz4Block(padded(input), input.length, wordsOf(block), 0);
      expect([decodeLz4Block(block, 0, end, output, 0), output.equals(input)]).toEqual([input.length, true]);
    }),
    { seed: 1, numRuns: 500 },
  );
});
