import { availableParallelism, cpus, loadavg, totalmem } from 'node:os';
import { table } from '../../src/cli/table.ts';
import type { Sample } from './rig.ts';
import { median } from './usage.ts';

/** The medians of one case at one size. */
export interface Result extends Sample {
  name: string;
  runs: number;
  rowsPerSecond: number;
  rowsPerCpuSecond: number;
}

export interface Target {
  measure: string;
  target: string;
  value: number | null;
  verdict: 'met' | 'missed' | 'not measured';
}

export type NamedSample = Sample & { name: string };

export function resultsOf(samples: NamedSample[]): Result[] {
  const groups = new Map<string, NamedSample[]>();
  for (const sample of samples) {
    const key = `${sample.name} ${sample.rows}`;
    groups.set(key, [...(groups.get(key) ?? []), sample]);
  }
  return [...groups.values()].map((runs) => {
    const [{ name, rows, brokerCpuSeconds }] = runs;
    const of = (key: keyof Sample) => median(runs.map((run) => run[key] as number));
    return {
      name,
      rows,
      runs: runs.length,
      seconds: of('seconds'),
      cpuSeconds: of('cpuSeconds'),
      rowsPerSecond: rows / of('seconds'),
      rowsPerCpuSecond: rows / of('cpuSeconds'),
      peakMegabytes: of('peakMegabytes'),
      brokerCpuSeconds: brokerCpuSeconds === undefined ? undefined : of('brokerCpuSeconds'),
      endpointCpuSeconds: of('endpointCpuSeconds'),
    };
  });
}

/** A figure of a case, or NaN if that was not measured. */
export function figure(results: Result[], name: string, rows: number, key: Exclude<keyof Result, 'name'>): number {
  return results.find((result) => result.name === name && result.rows === rows)?.[key] ?? NaN;
}

/** `value` is NaN if anything that it is worked out from was not measured. */
export function judge(measure: string, value: number, side: 'at least' | 'at most' | 'under', bound: number): Target {
  const target = `${side} ${bound}`;
  if (Number.isNaN(value)) return { measure, target, value: null, verdict: 'not measured' };
  const met = { 'at least': value >= bound, 'at most': value <= bound, under: value < bound }[side];
  return { measure, target, value, verdict: met ? 'met' : 'missed' };
}

/** For each case, whether its peak memory at the largest size is within 1.2 times that at the smallest. */
export function memoryTargets(results: Result[], sizes: number[]): Target[] {
  const [small, large] = [sizes[0], sizes[sizes.length - 1]];
  return [...new Set(results.map(({ name }) => name))].map((name) => {
    const peak = (rows: number) => figure(results, name, rows, 'peakMegabytes');
    const measure = `${name}: peak memory at ${whole(large)} rows, against ${whole(small)}`;
    return judge(measure, large > small ? peak(large) / peak(small) : NaN, 'at most', 1.2);
  });
}

export function describeMachine(): string {
  const memory = `${Math.round(totalmem() / 2 ** 30)} GiB`;
  const load = `load average ${loadavg()[0].toFixed(1)} at the start`;
  return `${availableParallelism()} cores of ${cpus()[0].model}, ${memory}, Node ${process.versions.node}, ${load}`;
}

export const whole = (value: number) => Math.round(value).toLocaleString('en-US');

export function progressLine({ name, rows, seconds, cpuSeconds, peakMegabytes }: NamedSample): string {
  return `${name}, ${whole(rows)} rows: ${seconds.toFixed(1)} s, ${cpuSeconds.toFixed(1)} CPU s, ${whole(peakMegabytes)} MB`;
}

export function resultsTable(results: Result[]): string {
  return table(
    ['case', 'rows', 'seconds', 'rows/s', 'rows/CPU s', 'peak MB', 'CPU s', 'broker CPU s', 'endpoint CPU s'],
    results.map((result) => [
      result.name,
      whole(result.rows),
      result.seconds.toFixed(2),
      ...[result.rowsPerSecond, result.rowsPerCpuSecond, result.peakMegabytes].map(whole),
      ...[result.cpuSeconds, result.brokerCpuSeconds, result.endpointCpuSeconds].map((cpu) => cpu?.toFixed(2) ?? '-'),
    ]),
  );
}

export function targetsTable(targets: Target[]): string {
  return table(
    ['measure', 'target', 'value', 'verdict'],
    targets.map(({ measure, target, value, verdict }) => [measure, target, value?.toFixed(2) ?? '-', verdict]),
  );
}
