import fc from 'fast-check';
import { expect, test } from 'vitest';
import { assign, decodeAssignment, encodeSubscription } from '../../src/kafka/assignment.ts';
import { partitionName, partitionsOf } from '../../src/kafka/index.ts';

function shares(views: Record<string, number>[]) {
  const members = views.map((view, n) => ({
    memberId: `m${n}`,
    memberMetadata: encodeSubscription(new Map(Object.entries(view)), n, 0),
  }));
  return assign(members.toReversed()).map(({ memberAssignment }) => decodeAssignment(memberAssignment));
}

const view = fc.dictionary(fc.constantFrom('a', 'b', 'constructor'), fc.integer({ min: 1, max: 9 }));

test('each partition that some member knows of goes to just one that does, and all get every note', () => {
  const property = fc.property(fc.array(view, { minLength: 1, maxLength: 5 }), (views) => {
    const known = views.map((own) => partitionsOf(new Map(Object.entries(own))).map(partitionName));
    const dealt = shares(views);
    expect(dealt.flatMap(({ partitions }) => partitions.map(partitionName)).sort()).toEqual(
      [...new Set(known.flat())].sort(),
    );
    for (const [n, { partitions, notes }] of dealt.entries()) {
      expect(known[n]).toEqual(expect.arrayContaining(partitions.map(partitionName)));
      expect(notes).toEqual([...views.keys()]);
    }
  });
  fc.assert(property, { seed: 61, numRuns: 300 });
});

test('members of one job get shares that differ by one partition at most', () => {
  const property = fc.property(view, fc.integer({ min: 1, max: 7 }), (topics, members) => {
    const sizes = shares(Array(members).fill(topics)).map(({ partitions }) => partitions.length);
    expect(Math.max(...sizes) - Math.min(...sizes)).toBeLessThanOrEqual(1);
  });
  fc.assert(property, { seed: 62, numRuns: 200 });
});
