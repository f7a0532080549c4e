import { spawn } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { hbaseJava } from './hbase.ts';

/** Bytes are given with one character for each. */
export interface Cell {
  row: string;
  family: string;
  qualifier: string;
  value: string;
  timestamp: number;
  type: string;
}

export type HBaseClient = Awaited<ReturnType<typeof startHBaseClient>>;

const hex = (bytes: string) => Buffer.from(bytes, 'latin1').toString('hex');
const unhex = (digits: string) => Buffer.from(digits, 'hex').toString('latin1');

function cellOf(words: string[]): Cell {
  const [row, family, qualifier, value] = words.slice(0, 4).map(unhex);
  return { row, family, qualifier, value, timestamp: Number(words[4]), type: words[5] };
}

/** HBase's own Java client, for one call at a time. It ends with `close`, or with this process. */
export async function startHBaseClient(conf: string, log: string) {
  const [command, ...options] = await hbaseJava(conf);
  const errors = openSync(log, 'w');
  const child = spawn(command, [...options, join(import.meta.dirname, 'hbase-client.java')], {
    stdio: ['pipe', 'pipe', errors],
  });
  closeSync(errors);
  // If it has ended, the next answer says so.
  child.stdin!.on('error', () => {});
  const lines = createInterface({ input: child.stdout! })[Symbol.asyncIterator]();

  async function ask(words: string[], hear: (words: string[]) => void = () => {}): Promise<void> {
    child.stdin!.write(`${words.join('\t')}\n`);
    for (;;) {
      const { value, done } = await lines.next();
      if (done) throw new Error(`HBase's client has ended. See ${log}.`);
      if (value === 'done') return;
      if (value.startsWith('failed: ')) throw new Error(value);
      hear(value.split(' '));
    }
  }

  async function all(...words: string[]): Promise<string[][]> {
    const answer: string[][] = [];
    await ask(words, (line) => answer.push(line));
    return answer;
  }

  return {
    create: (table: string, families: string[], splits: string[] = []) =>
      ask(['create', table, families.join(), ...splits.map(hex)]),
    scan: (table: string, hear: (cell: Cell) => void) => ask(['scan', table], (words) => hear(cellOf(words))),
    get: async (table: string, rows: string[]) => (await all('get', table, ...rows.map(hex))).map(cellOf),
    /** Resolves when a major compaction has left at most one file for each region and family. */
    compact: (table: string) => ask(['compact', table]),
    /** Rejects unless checksums, order, index and Bloom filter are right for every cell. */
    async read(path: string) {
      const [[version, compression, levels, entries, middle, strangers], ...cells] = await all('read', `file:${path}`);
      return {
        version: Number(version),
        compression,
        levels: Number(levels),
        entries: Number(entries),
        middle: unhex(middle),
        /** Of as many absent rows as it has cells, how many its Bloom filter lets pass. */
        strangers: Number(strangers),
        cells: cells.map(cellOf),
      };
    },
    close: () => void child.stdin!.end(),
  };
}
