import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, describe, expect, it } from 'vitest';
import { type Answer, type Cell, connect } from './client.ts';
import { OUTSIDE_SUBSET } from './errors.ts';
import { startStandIn } from './server.ts';

const SCHEMA_DELAY_MS = 50;

const recording = readFileSync(new URL('../../fixtures/nebula/statements.jsonl', import.meta.url), 'utf8')
  .trim()
  .split('\n')
  .map((line) => JSON.parse(line) as Partial<Answer> & { ngql?: string; waitForSchema?: true });

const sortedKeys = (_key: string, value: unknown) =>
  value?.constructor === Object
    ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)))
    : value;

/** The order of rows means nothing. */
function comparable({ code, message = '', columns = [], rows = [] }: Partial<Answer>) {
  return { code, message, columns, rows: rows.map((row: Cell[]) => JSON.stringify(row, sortedKeys)).sort() };
}

describe('the stand-in, given the statements recorded from a real server', () => {
  const replayed: { ngql: string; recorded: Partial<Answer>; answer: Answer }[] = [];
  const isOutside = ({ answer }: { answer: Answer }) => answer.message.startsWith(OUTSIDE_SUBSET);

  beforeAll(async () => {
    const standIn = await startStandIn({ schemaDelayMs: SCHEMA_DELAY_MS });
    const graph = await connect(standIn.address);
    for (const { ngql, ...recorded } of recording) {
      if (ngql === undefined) await sleep(2 * SCHEMA_DELAY_MS);
      else replayed.push({ ngql, recorded, answer: await graph.execute(ngql) });
    }
    await graph.close();
    await standIn.close();
  });

  it('answers all of them', () => {
    expect(replayed).toHaveLength(504);
  });

  it('gives the recorded code, message, columns and rows for each one within its subset', () => {
    for (const { ngql, recorded, answer } of replayed.filter((item) => !isOutside(item))) {
      expect.soft(comparable(answer), ngql).toEqual(comparable(recorded));
    }
  });

  it('accepts none that the server refused', () => {
    const accepted = replayed.filter(({ recorded, answer }) => recorded.code !== 0 && answer.code === 0);
    expect(accepted.map(({ ngql }) => ngql)).toEqual([]);
  });

  it('leaves none of them outside its subset', () => {
    expect(replayed.filter(isOutside).map(({ ngql }) => ngql)).toEqual([]);
  });
});
