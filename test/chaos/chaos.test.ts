import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { FAULTS } from '../stack/graphd/fault-answers.ts';
import type { FaultName } from '../stack/graphd/faults.ts';
import { runChaos } from './chaos.ts';
import { ANSWERS, FAULT_KINDS } from './faults.ts';

it('the chaos has a fault for every refusal that was recorded from a real server', () => {
  const shape = (message: string) => message.replace(/\d+/g, '0');
  const injected = Object.keys(ANSWERS).map((name) => shape(FAULTS[name as FaultName].message));
  const recorded = readFileSync(new URL('../fixtures/nebula/faults.jsonl', import.meta.url), 'utf8')
    .trim()
    .split('\n')
    .flatMap((line) => JSON.parse(line).message ?? []);
  expect(recorded.filter((message) => !injected.includes(shape(message)))).toEqual([]);
});

it(
  'sources and sinks lose and reorder nothing under one fault of every kind',
  { timeout: 700_000 },
  async ({ signal }) => {
    const report = await runChaos({ seed: 1, faults: FAULT_KINDS.length, signal });
    expect(Object.keys(report.dealt)).toHaveLength(FAULT_KINDS.length);
    expect(report.planted).toBeGreaterThan(10);
    expect(report.throttled.sources + report.throttled.sinks).toBeGreaterThan(0);
    expect(report.audits).toBeGreaterThan(10);
  },
);
