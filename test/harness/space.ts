import assert from 'node:assert';
import { randomBytes } from 'node:crypto';
import { connect, type PlainRow } from '../stack/graphd/client.ts';
import { until } from './cli.ts';

export const unique = (prefix: string) => `${prefix}_${randomBytes(5).toString('hex')}`;

export interface SpaceOptions {
  vid?: string;
  /** Without indexes writes are faster, but nothing can be read back whole. */
  indexed?: boolean;
  /** By default the stack's: a real server or the stand-in. */
  address?: string;
}

export type Space = Awaited<ReturnType<typeof createSpace>>;

/**
 * A new space with the given tags and edges (`TAG player(name string)`), ready for writes. Each gets an index, so that
 * it can be read back whole through nGQL.
 */
export async function createSpace(definitions: string[], options: SpaceOptions = {}) {
  const { vid = 'INT64', address = process.env.NEBULA_ADDRESS as string } = options;
  const name = unique('test');
  const graph = await connect(address);
  const create = async () => {
    await graph.query(`CREATE SPACE ${name}(partition_num=2, replica_factor=1, vid_type=${vid})`);
    await until(() => graph.query(`USE ${name}`));
    for (const [index, definition] of definitions.entries()) {
      const [, kind, target] = /^(TAG|EDGE) (`[^`]+`|\w+)/.exec(definition) as string[];
      await graph.query(`CREATE ${definition}`);
      if (options.indexed !== false) await graph.query(`CREATE ${kind} INDEX all_${index} ON ${target}()`);
    }
    // Schemas spread in order, so once the last one takes a write, storaged has all the indexes too.
    await graph.query('CREATE TAG ready(n int)');
    // Each partition elects its leader in its own time, so the ids are enough to reach both.
    const ids = [1, 2, 3, 4, 5, 6, 7, 8].map((n) => (vid === 'INT64' ? `-42424${n}` : `"~${n}"`));
    await until(() => graph.query(`INSERT VERTEX ready(n) VALUES ${ids.map((id) => `${id}:(1)`)}`));
  };
  await create();

  const plain = (row: PlainRow) => ({ ...(row.props as PlainRow) });
  return {
    name,
    address,
    query: (ngql: string) => graph.query(ngql),
    /** Every vertex of a tag: its properties, by id. */
    async vertices(tag: string): Promise<Record<string, PlainRow>> {
      const rows = await graph.query(`LOOKUP ON \`${tag}\` YIELD id(vertex) AS id, properties(vertex) AS props`);
      return Object.fromEntries(rows.map((row) => [String(row.id), plain(row)]));
    },
    /** Every edge of a type: its properties, by `source->target@rank`. */
    async edges(edge: string): Promise<Record<string, PlainRow>> {
      const key = 'src(edge) AS src, dst(edge) AS dst, rank(edge) AS rank';
      const rows = await graph.query(`LOOKUP ON \`${edge}\` YIELD ${key}, properties(edge) AS props`);
      return Object.fromEntries(rows.map((row) => [`${row.src}->${row.dst}@${row.rank}`, plain(row)]));
    },
    async count(kind: 'tag' | 'edge', target: string): Promise<number> {
      const one = kind === 'tag' ? 'id(vertex)' : 'src(edge)';
      const [{ n }] = await graph.query(`LOOKUP ON \`${target}\` YIELD ${one} AS id | YIELD count(*) AS n`);
      return Number(n);
    },
    /** Drops it, and creates it again with the same name and no rows. */
    async recreate() {
      await graph.query(`DROP SPACE ${name}`);
      // Until graphd has heard of the drop, USE would choose the old space.
      await until(async () => assert.notEqual((await graph.execute(`USE ${name}`)).code, 0));
      await create();
    },
    async drop() {
      await graph.query(`DROP SPACE ${name}`);
      await graph.close();
    },
  };
}
