import { expect, it } from 'vitest';
import { outcomeOf, recorded } from './recorded.ts';

it.each([...new Set(recorded.map(({ type }) => type))])(
  "%s gives what Kafka's own does, but for the marked differences",
  (type) => {
    for (const one of recorded.filter((own) => own.type === type))
      expect(outcomeOf(one), JSON.stringify([one.config, one.row])).toEqual(one.ours ?? one.connect);
  },
);
