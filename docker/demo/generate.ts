// `generate.ts FOLDER ACTIONS` writes the demo's job and its files.
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { MOOC_ENTRIES, writeMooc } from '../../test/demo/mooc.ts';

const [folder, actions] = process.argv.slice(2);
// The schema is worked out from the rows, and a handful may all have whole durations.
if (!/^[1-9]\d{2,8}$/.test(actions)) {
  console.error(`ACTIONS is "${actions}". Give a number from 100 to 999999999.`);
  process.exit(2);
}

await writeMooc(folder, { actions: Number(actions) });
const head = await readFile(new URL('head.conf', import.meta.url), 'utf8');
await writeFile(join(folder, 'mooc.conf'), `${head}\n${MOOC_ENTRIES}`);
// Without it, a worker would take files as new as these to be still being written.
await writeFile(join(folder, '_SUCCESS'), '');
