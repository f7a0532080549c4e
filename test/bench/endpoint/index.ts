import { fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import type { Counts, Expectation } from './ledger.ts';

export type Endpoint = Awaited<ReturnType<typeof startEndpoint>>;

/** Starts the counting endpoint as a process of its own. Ask it one thing at a time. */
export async function startEndpoint(space: string) {
  const child = fork(join(import.meta.dirname, 'server.ts'), [space], {
    execArgv: ['--import', 'tsx'],
    serialization: 'advanced',
  });
  const ended = once(child, 'exit').then(() => Promise.reject(new Error('The counting endpoint has ended.')));
  ended.catch(() => {});
  const next = async <T>() => (await Promise.race([once(child, 'message'), ended]))[0] as T;
  const ask = <T>(request: Expectation | string) => (child.send(request), next<T>());
  const counts = () => ask<Counts>('counts');
  return {
    address: await next<string>(),
    pid: child.pid as number,
    /** Starts counting afresh. */
    expect: (expectation: Expectation) => ask<Counts>(expectation),
    counts,
    arrivals: () => ask<Float64Array>('arrivals'),
    /** Throws unless just these rows came, each of them once. */
    async confirm(rows: number, deletes = 0): Promise<void> {
      const { inserted, distinct, deleted } = await counts();
      if (inserted === rows && distinct === rows && deleted === deletes) return;
      throw new Error(
        `${rows} inserts and ${deletes} deletes were due, but ${inserted} inserts (${distinct} distinct) and ${deleted} deletes came.`,
      );
    },
    close: () => void child.kill(),
  };
}
