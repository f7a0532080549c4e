// Holds whichever server NEBULA_ADDRESS names to the answers that a real NebulaGraph 3.8 gave.
//
// In a transcript, `> ngql` is a request and the indented lines below it are its answer. `>> ngql` is repeated until it
// gives that answer. `! wait` waits for definitions to spread. `! as root` and `! as $user` open a new session, with
// no space chosen. To record new requests, run this file with `--update` against a real server.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { until } from '../harness/cli.ts';
import { createSpace, type Space, unique } from '../harness/space.ts';
import { type Answer, attach, type Cell, connect, type Graph } from '../stack/graphd/client.ts';

const FOLDER = fileURLToPath(new URL('../fixtures/nebula/transcripts/', import.meta.url));
const COUNTERS = ['ID', 'New Job Id'];
const address = process.env.NEBULA_ADDRESS as string;

let clock: Space;
beforeAll(async () => void (clock = await createSpace([])));
afterAll(() => clock.drop());

/** A server reloads all definitions together. A reload may be under way, so it takes two to be sure of one. */
async function spread(): Promise<void> {
  for (const tick of [unique('tick'), unique('tick')]) {
    await clock.query(`CREATE TAG ${tick}()`);
    await until(() => clock.query(`INSERT VERTEX ${tick}() VALUES 0:()`));
  }
}

function showCell(cell: Cell): string {
  if ('list' in cell) return `[${cell.list.map(showCell).join(', ')}]`;
  if ('map' in cell) {
    const entries = Object.entries(cell.map).map(([key, item]) => `${key}: ${showCell(item)}`);
    return `{${entries.sort().join(', ')}}`;
  }
  const [[type, value]] = Object.entries(cell);
  if (type === 'empty') return 'EMPTY';
  if (type === 'string') return JSON.stringify(value);
  return ['int', 'bool', 'null'].includes(type) ? String(value) : `${type}(${JSON.stringify(value)})`;
}

/** The order of rows means nothing. */
function showAnswer({ code, message, columns, rows }: Answer): string[] {
  if (code !== 0) return [`${code} ${message}`.trimEnd()];
  if (columns.length === 0) return ['ok'];
  const shown = rows.map((row) => row.map((cell, at) => (COUNTERS.includes(columns[at]) ? '#' : showCell(cell))));
  return [columns, ...shown.sort()].map((cells) => `| ${cells.join(' | ')}`);
}

/** The transcript again, with the answers that this server gives. */
async function replay(transcript: string, signIn: (user: string) => Promise<Graph>, suffix: string): Promise<string> {
  const named = (text: string) => text.replace(/\$(space|user)/g, `$1_${suffix}`);
  let graph = await signIn('root');
  let replayed = '';
  for (const [recorded, line] of transcript.matchAll(/^(.*)\n(?: {2}.*\n)*/gm)) {
    const [, mark, rest] = /^(>>?|! wait|! as|) ?(.*)/.exec(line) as string[];
    const ask = async () => {
      const lines = showAnswer(await graph.execute(named(rest))).map((text) => `  ${text}\n`);
      return `${line}\n${lines.join('').replace(new RegExp(`(space|user)_${suffix}`, 'g'), '$$$1')}`;
    };
    if (mark === '! wait') await spread();
    if (mark === '! as') graph = await signIn(named(rest));
    if (mark === '>>') await until(async () => expect(await ask()).toBe(recorded), 20_000).catch(() => {});
    replayed += mark.startsWith('>') ? await ask() : recorded;
  }
  return replayed;
}

describe.concurrent('the server', () => {
  it.for(fs.readdirSync(FOLDER))('answers as %s has it', async (name, { expect, onTestFinished }) => {
    // A user's name holds at most 16 characters.
    const suffix = randomBytes(4).toString('hex');
    const sessions: Graph[] = [];
    onTestFinished(async () => {
      await sessions[0].query(`DROP SPACE IF EXISTS space_${suffix}; DROP USER IF EXISTS user_${suffix}`);
      await Promise.all(sessions.map((graph) => graph.close()));
    });
    const signIn = async (user: string) => sessions[sessions.push(await connect(address, user)) - 1];
    const transcript = fs.readFileSync(FOLDER + name, 'utf8');
    const replayed = await replay(transcript, signIn, suffix);
    // Not a snapshot here, or `--update` would record the stand-in's own answers.
    if (process.env.NEBULA_STAND_IN) expect(replayed).toBe(transcript);
    else await expect(replayed).toMatchFileSnapshot(FOLDER + name);
  });

  it('keeps a session, with its space, for other connections until one of them signs out', async ({ expect }) => {
    const [first, bystander] = [await connect(address), await connect(address)];
    const { sessionId: id } = first;
    const [second, third] = [await attach(address, id), await attach(address, id)];
    await first.query(`USE ${clock.name}`);
    expect(await second.query('DESCRIBE TAG ready')).toMatchObject([{ Field: 'n' }]);
    await first.close();
    const message = `Get sessionId[${id}] failed: Session \`${id}' not found: Session not existed!`;
    await until(async () => expect(await third.execute('YIELD 1')).toMatchObject({ code: -1002, message }));
    // Signing out of a session that has gone does no harm.
    await Promise.all([second.close(), third.close()]);
    expect(await bystander.query('YIELD 1 AS one')).toEqual([{ one: 1n }]);
    await bystander.close();
  });
});
