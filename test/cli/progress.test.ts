import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { ProgressMeter, showProgress } from '../../src/cli/progress.ts';
import { Terminal } from '../../src/cli/terminal.ts';
import { EntryCounters } from '../../src/runtime/entry-counters.ts';

function watch(isTTY: boolean) {
  const written: string[] = [];
  const stream = { isTTY, columns: 100, rows: 30, write: (text: string) => written.push(text) } as never;
  const terminal = new Terminal(stream, stream);
  const counters = new EntryCounters();
  const stop = showProgress(terminal, [new ProgressMeter('action', counters, true)]);
  Object.assign(counters.source, { published: 20_000 });
  counters.sink.read = 10_000;
  counters.fraction = 0.5;
  return { written, terminal, stop };
}

beforeEach(() => {
  vi.useFakeTimers();
  vi.stubEnv('TERM', 'xterm');
});
afterEach(() => {
  vi.useRealTimers();
  vi.unstubAllEnvs();
});

describe('progress', () => {
  it('is a bar with rows, rate and time left on a terminal, drawn again below each log line', () => {
    const { written, terminal, stop } = watch(true);
    vi.advanceTimersByTime(2000);
    expect(written.at(-1)).toMatch(/action █{6}░{18} +25% +10,000 rows +5,000\/s {2}0:06 left\n$/);
    terminal.warn('a \x1b[31m cell');
    expect(written.at(-1)).toContain('\x1b[1A\x1b[Jwarning: a \\u001b[31m cell\naction █');
    stop();
    expect(written.at(-1)).toBe('\x1b[1A\x1b[J');
  });

  it('is a plain line elsewhere, and only when something has moved', () => {
    const { written, stop } = watch(false);
    vi.advanceTimersByTime(60_000);
    stop();
    expect(written).toEqual([expect.stringMatching(/^\S+Z action: 10,000 rows, 1,000\/s, 25%, 0:30 left\n$/)]);
  });
});
