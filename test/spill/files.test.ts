import fs from 'node:fs';
import fsp, { type FileHandle } from 'node:fs/promises';
import path from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { FatalError } from '../../src/api/index.ts';
import { add, drain, expected, load, openSort, signal, temporaryFolder, users, watchFiles } from './records.ts';
import type { Seen } from './records.ts';
import { onlyIf } from '../harness/requirements.ts';

const posix = process.platform !== 'win32';
const isOpen = (handle: FileHandle) => handle.fd >= 0;
const failure = (code: string, text: string) => Object.assign(new Error(`${code}: ${text}`), { code });

/** Has `allow` say how many bytes each write to a spill file takes, or throw. */
function watchWrites(allow: (length: number) => number): FileHandle[] {
  return watchFiles((handle) => {
    const write = handle.write.bind(handle);
    const limited = async (bytes: Buffer, at: number, length: number, position: number) =>
      write(bytes, at, allow(length), position);
    handle.write = limited as FileHandle['write'];
  });
}

describe('the files of an external sort', () => {
  it('are not made, nor is their folder, for an input that fits in memory', async () => {
    const parent = temporaryFolder();
    const sort = openSort({ folder: path.join(parent, 'spill') });
    await load(sort, users(1000));
    expect(drain(await sort.sorted(signal))).toHaveLength(1000);
    expect(fs.readdirSync(parent)).toEqual([]);
  });

  onlyIf(posix, 'a POSIX system').it('are private, and have no name that could outlive a killed process', async () => {
    const folder = path.join(temporaryFolder(), 'not', 'yet');
    const modes: number[] = [];
    const files = watchFiles((_, file) => modes.push(fs.statSync(file).mode, fs.statSync(path.dirname(file)).mode));
    await load(openSort({ folder, memoryBytes: 1000 }), users(100));
    expect(modes.map((mode) => mode & 0o777)).toEqual([0o600, 0o700]);
    expect(await files[0].stat()).toMatchObject({ nlink: 0 });
    expect(fs.readdirSync(folder)).toEqual([]);
  });

  it('are removed on closing where an open file cannot be', async () => {
    const folder = temporaryFolder();
    const rm = vi.spyOn(fsp, 'rm').mockRejectedValueOnce(failure('EBUSY', 'resource busy or locked'));
    onTestFinished(() => rm.mockRestore());
    const sort = openSort({ folder, memoryBytes: 1000 });
    await load(sort, users(100));
    expect(fs.readdirSync(folder)).toHaveLength(1);
    await sort.close();
    expect(fs.readdirSync(folder)).toEqual([]);
  });

  it('are two at most and hold little twice, in the same memory, however many passes the merge takes', async () => {
    const size = () => files.reduce((sum, file) => sum + fs.fstatSync(file.fd).size, 0);
    let [peak, written] = [0, 0];
    const files = watchWrites((length) => {
      peak = Math.max(peak, size());
      written += length;
      return length;
    });
    const sort = openSort({ memoryBytes: 512 });
    await load(sort, users(1500));
    const spilled = size();
    const cursor = await sort.sorted(signal);
    expect(drain(cursor)).toEqual(expected(users(1500)));
    expect(written).toBeGreaterThan(spilled * 2.5);
    expect(peak).toBeLessThan(spilled * 1.5);
    expect(cursor.bytes.buffer.byteLength).toBe(512);
    expect(files.map(isOpen)).toEqual([true, true]);
    await sort.close();
    expect(files.map(isOpen)).toEqual([false, false]);
  });

  it('are whole when the system takes each write only in part', async () => {
    watchWrites((length) => Math.min(length, 23));
    const sort = openSort({ memoryBytes: 1000 });
    await load(sort, users(100));
    expect(drain(await sort.sorted(signal))).toEqual(expected(users(100)));
  });
});

describe('a disk that fails an external sort', () => {
  it('is named with the setting when its folder cannot be written', async () => {
    const folder = path.join(temporaryFolder(), 'file');
    fs.writeFileSync(folder, '');
    const error = await load(openSort({ folder, memoryBytes: 1000 }), users(100)).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(FatalError);
    expect(error.message).toContain(`in ${folder}: `);
    expect(error.message).toContain('Set spillFolder to a folder that this user can write to.');
  });

  it('keeps no folder of a file that could not be opened', async () => {
    const folder = temporaryFolder();
    const open = vi.spyOn(fsp, 'open').mockRejectedValue(failure('EACCES', 'permission denied'));
    onTestFinished(() => open.mockRestore());
    await expect(load(openSort({ folder, memoryBytes: 1000 }), users(100))).rejects.toThrow(/EACCES.*spillFolder/);
    expect(fs.readdirSync(folder)).toEqual([]);
  });

  it('is named with the setting when it is full, at whichever write, and nothing is lost', async () => {
    const folder = temporaryFolder();
    let writesLeft = 0;
    watchWrites((length) => {
      if (writesLeft-- === 0) throw failure('ENOSPC', 'no space left on device, write');
      return length;
    });
    let failures = 0;
    for (; ; failures++) {
      writesLeft = failures * 5;
      const sort = openSort({ folder, memoryBytes: 256 });
      add(sort, users(60));
      const error = await sort.sorted(signal).then(
        () => undefined,
        (thrown) => thrown,
      );
      if (error === undefined) break;
      expect(error).toBeInstanceOf(FatalError);
      expect(error.message).toContain(`in ${folder}: ENOSPC`);
      expect(error.message).toContain('set spillFolder to a folder with more room');
      expect(drain(await sort.sorted(signal))).toEqual(expected(users(60)));
    }
    expect(failures).toBeGreaterThan(12);
  });

  it('is found out before a wrong record is given, whichever byte it changed', async () => {
    const files = watchFiles();
    const sort = openSort({ memoryBytes: 1000 });
    await load(sort, users(40));
    await sort.sorted(signal);
    const intact = await files[0].readFile();
    expect(intact.length).toBeGreaterThan(1000);
    for (let at = 0; at < intact.length; at++) {
      fs.writeSync(files[0].fd, Buffer.of(intact[at] ^ (1 << (at % 8))), 0, 1, at);
      const seen: Seen[] = [];
      await expect(async () => drain(await sort.sorted(signal), seen)).rejects.toThrow(/wrong .*spillFolder/);
      expect(seen).toEqual(expected(users(40)).slice(0, seen.length));
      fs.writeSync(files[0].fd, intact, at, 1, at);
    }
  });

  it('is found out when it cuts a file short, and the cursor never claims to be at its end', async () => {
    const files = watchFiles();
    const sort = openSort({ memoryBytes: 1000 });
    await load(sort, users(40));
    const cursor = await sort.sorted(signal);
    await files[0].truncate((await files[0].stat()).size - 1);
    expect(() => drain(cursor)).toThrow(FatalError);
    expect(() => cursor.next()).toThrow(/shorter than what was written/);
  });
});
