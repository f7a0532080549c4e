import fs from 'node:fs';
import path from 'node:path';
import { afterAll, beforeAll } from 'vitest';
import { createJob } from '../../harness/job.ts';
import { createSpace, type Space } from '../../harness/space.ts';

export const CSV = 'type.source: csv, vertex: _c0, fields: [_c1], nebula.fields: [v], quietPeriod: 0, partition: 2';
const LONG_AGO = new Date(Date.now() - 7_200_000);

export const warnings = ({ stderr }: { stderr: string }) => stderr.split('\n').filter((line) => /warning:/.test(line));

/** A tag's rows as text: `1=a 2=b`. */
export async function rowsIn(space: Space, tag: string): Promise<string> {
  return Object.entries(await space.vertices(tag))
    .map(([id, { v }]) => `${id}=${v}`)
    .join(' ');
}

/** A job whose files are written as `1=a 2=b`. */
export function jobIn(space: Space, body: string) {
  const job = createJob(space, body);
  const at = (name: string) => path.join(job.folder, name);
  return {
    ...job,
    at,
    put(files: Record<string, string>) {
      for (const [name, rows] of Object.entries(files))
        job.write(name, rows && `${rows.replaceAll('=', ',').replaceAll(' ', '\n')}\n`);
    },
    remove: (name: string) => fs.rmSync(at(name), { recursive: true }),
    /** Makes the folder of a job that began long ago. A round does not wait for such a job. */
    oldMark(name: string) {
      fs.mkdirSync(at(name), { recursive: true });
      fs.utimesSync(at(name), LONG_AGO, LONG_AGO);
    },
  };
}

/** A space for the tests of one file. Each takes a tag `(v string)` of its own, named `TAG` in the text of its job. */
export function warehouseRig(tags: number) {
  let space: Space;
  let taken = 0;
  beforeAll(async () => {
    space = await createSpace([
      ...Array.from({ length: tags }, (_, n) => `TAG t${n}(v string)`),
      'EDGE link(v string)',
    ]);
  });
  afterAll(() => space.drop());
  return (body: string) => {
    const tag = `t${taken++}`;
    return { ...jobIn(space, body.replaceAll('TAG', tag)), space, tag, graph: () => rowsIn(space, tag) };
  };
}
