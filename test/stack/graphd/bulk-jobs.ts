/** DOWNLOAD and INGEST. The stand-in reaches HDFS at `WEBHDFS_URL`, and reads files with RocksDB's `sst_dump`. */
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { download as readFile, webHdfs } from '../hdfs-files.ts';
import { dumpSst } from '../sst-dump.ts';
import { keyOf, type Row, type Schema, type Space } from './store.ts';
import { readKey, readRow } from './stored-rows.ts';

type Listing = { FileStatuses: { FileStatus: { pathSuffix: string }[] } };

async function namesIn(url: string): Promise<string[]> {
  const { FileStatuses } = (await webHdfs('GET', url, { op: 'LISTSTATUS' })) as Listing;
  return FileStatuses.FileStatus.map(({ pathSuffix }) => pathSuffix);
}

/** Skips a partition that it cannot list. Like `hdfs dfs -copyToLocal`, it replaces no file, and goes on after one. */
export async function download(space: Space, url: string): Promise<void> {
  await namesIn(url);
  const inTheWay: string[] = [];
  for (let partition = 1; partition <= space.options.partitions; partition++) {
    for (const name of await namesIn(`${url}/${partition}`).catch(() => [])) {
      const path = `${partition}/${name}`;
      if (space.downloads.has(path)) inTheWay.push(path);
      else space.downloads.set(path, await readFile(`${url}/${path}`));
    }
  }
  if (inTheWay.length > 0) throw new Error(`File exists: ${inTheWay}`);
}

/** Takes in every file that was ever downloaded, and touches no index. */
export async function ingest(space: Space): Promise<void> {
  await space.beforeIngest?.();
  const folder = await mkdtemp(join(tmpdir(), 'stand-in-'));
  const [outbound, inbound] = [0, 1].map(() => new Map<string, { schema: Schema; key: Row['id']; row?: Row }>());
  try {
    for (const [path, bytes] of [...space.downloads].filter(([name]) => name.endsWith('.sst'))) {
      await writeFile(join(folder, 'file.sst'), bytes);
      for (const { key, value } of await dumpSst(join(folder, 'file.sst'))) {
        const stored = readKey(space, key);
        const schema = [...space.schemas.values()].find(({ id }) => id === Math.abs(stored?.schemaId ?? 0));
        // The server would keep such a key, and never find it.
        if (!stored || !schema || stored.partition !== space.partitionOf(stored.owner)) continue;
        if (stored.partition !== parseInt(path)) throw new Error(`${path} has a key of another partition`);
        const { id, target, rank } = stored;
        const read = value && readRow(schema, value);
        const row = read && {
          id,
          target,
          rank,
          layout: { columns: read.columns, indexes: [] },
          values: read.values,
          ingested: true,
        };
        (stored.schemaId > 0 ? outbound : inbound).set(`${schema.id} ${keyOf(stored)}`, {
          schema,
          key: keyOf(stored),
          row,
        });
      }
    }
  } finally {
    await rm(folder, { recursive: true });
  }
  const edges = [...outbound].filter(([, { schema }]) => schema.kind === 'edge');
  if (
    edges.length !== inbound.size ||
    !edges.every(([name, { row }]) => inbound.has(name) && isDeepStrictEqual(row, inbound.get(name)?.row))
  ) {
    console.error('The graphd stand-in keeps one copy of an edge, and was given two that differ.');
    throw new Error('the two directions of an edge differ');
  }
  for (const { schema, key, row } of outbound.values()) {
    // The entries of the old row stay, as they do under IGNORE_EXISTED_INDEX.
    if (row) schema.put(key, row, true);
    else schema.removeUnindexed(key);
  }
}
