import fs from 'node:fs';
import fsp, { type FileHandle } from 'node:fs/promises';
import os from 'node:os';
import path from 'node:path';
import { onTestFinished, vi } from 'vitest';
import { ByteWriter } from '../../src/bytes/index.ts';
import { ExternalSort, type SortedCursor, type SortOptions } from '../../src/spill/index.ts';

/** A key and a value, with one character for each byte, so that `<` on them is the order of unsigned bytes. */
export type Pair = readonly [key: string, value: string];
export type Seen = readonly [key: string, value: string, sameKey: boolean, lastOfKey: boolean];

export const signal = new AbortController().signal;

export function temporaryFolder(): string {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'spill-test-'));
  onTestFinished(() => fs.rmSync(folder, { recursive: true }));
  return folder;
}

export function openSort(options: Partial<SortOptions> = {}): ExternalSort {
  const sort = new ExternalSort({ ...options, folder: options.folder ?? temporaryFolder() });
  onTestFinished(() => sort.close());
  return sort;
}

/** Adds from the middle of a buffer, which is then overwritten; or, for about every other pair, from writers. */
export function add(sort: ExternalSort, pairs: readonly Pair[]): void {
  for (const [key, value] of pairs) {
    if ((key.length + value.length) % 2 === 1) {
      const [keyWriter, valueWriter] = [new ByteWriter(), new ByteWriter()];
      keyWriter.bytes(Buffer.from(key, 'latin1'));
      valueWriter.bytes(Buffer.from(value, 'latin1'));
      sort.addWritten(keyWriter, valueWriter);
      continue;
    }
    const bytes = Buffer.from(`<${value}|${key}>`, 'latin1');
    sort.add(bytes, value.length + 2, bytes.length - 1, bytes, 1, value.length + 1);
    bytes.fill(0);
  }
}

export async function load(sort: ExternalSort, pairs: readonly Pair[], batch = 50): Promise<void> {
  for (let at = 0; at < pairs.length; at += batch) {
    add(sort, pairs.slice(at, at + batch));
    await sort.settle(signal);
  }
}

export function drain(cursor: SortedCursor, seen: Seen[] = []): Seen[] {
  while (cursor.next()) {
    const key = cursor.bytes.toString('latin1', cursor.keyStart, cursor.keyEnd);
    const value = cursor.bytes.toString('latin1', cursor.valueStart, cursor.valueEnd);
    seen.push([key, value, cursor.sameKey, cursor.lastOfKey]);
  }
  return seen;
}

/** What a cursor should give, by `Array.sort`, which is stable. */
export function expected(pairs: readonly Pair[], order = (a: string, b: string) => (a < b ? -1 : a > b ? 1 : 0)) {
  return [...pairs]
    .sort((a, b) => order(a[0], b[0]))
    .map(([key, value], i, all): Seen => {
      const ties = (other?: Pair) => other !== undefined && order(key, other[0]) === 0;
      return [key, value, ties(all[i - 1]), !ties(all[i + 1])];
    });
}

/** Scattered keys, each about twice, whose values give the order of adding. */
export function users(amount: number): Pair[] {
  const id = (i: number) => String((Math.imul(i + 1, 0x9e3779b1) >>> 7) % (amount >> 1)).padStart(6, '0');
  return Array.from({ length: amount }, (_, i) => [`["user_${id(i)}"]`, String(i)]);
}

/** The spill files that are opened from now on. They have no names, so this is the only way to them. */
export function watchFiles(opened: (handle: FileHandle, file: string) => void = () => {}): FileHandle[] {
  const handles: FileHandle[] = [];
  const open = fsp.open;
  const spy = vi.spyOn(fsp, 'open').mockImplementation(async (file, flags, mode) => {
    const handle = await open(file, flags, mode);
    handles.push(handle);
    opened(handle, String(file));
    return handle;
  });
  onTestFinished(() => spy.mockRestore());
  return handles;
}
