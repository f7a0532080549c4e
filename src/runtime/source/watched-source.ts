import type { Logger, Source } from '../../api/index.ts';
import { reportIfSlow } from '../../timers/index.ts';

/** Wraps a source so that a slow call is reported, together with what the call is waiting for. */
export function watchedSource(source: Source, entryId: string, log: Logger): Source {
  const watched = <T>(call: Promise<T>, awaited: string): Promise<T> =>
    reportIfSlow(call, log, 'source', () => `the source of ${entryId} to ${awaited}`);
  const state = source.state?.bind(source);
  return {
    splits: (signal) => watched(source.splits(signal), 'list what it has'),
    state: state && ((withInputs, signal) => watched(state(withInputs, signal), 'list what it has')),
    compare: source.compare?.bind(source),
    close: () => source.close(),
    read: (split, request, signal) => ({
      [Symbol.asyncIterator]: () => {
        const batches = source.read(split, request, signal)[Symbol.asyncIterator]();
        return {
          next: () => watched(batches.next(), `give rows of ${split.name}`),
          return: batches.return?.bind(batches),
        };
      },
    }),
  };
}
