import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { classify, type ErrorClass } from '../../../connectors/shared/nebula/error-classes.ts';
import { FatalError } from '../../../src/api/index.ts';
import { type FaultName, FAULTS } from '../../stack/graphd/fault-answers.ts';
import { openRig } from './rig.ts';

const recorded = readFileSync(new URL('../../fixtures/nebula/faults.jsonl', import.meta.url), 'utf8')
  .trim()
  .split('\n')
  .map((line) => JSON.parse(line) as { situation: string; code: number; message?: string });

/** The expected class depends on what was done to the server, not on the server's message. */
const SITUATIONS: [RegExp, ErrorClass][] = [
  [/wrong password|unknown user/, 'login'],
  [/session id|after signout/, 'session'],
  [/no role|as GUEST|role USER/, 'permission'],
  [/statements in one request/, 'depth'],
  [/a request of \d+ bytes/, 'size'],
  [/straight after CREATE|was dropped/, 'schema'],
  [/at once/, 'conflict'],
  [/is down|storaged starts|sessions of the user open/, 'outage'],
];

const coded = (name: string) => `Storage Error: part: 2, error: E_${name}(-1).`;

/** Every branch of `handleErrorCode` in the server's StorageAccessExecutor.h, and the codes that fall through it. */
const STORAGE: [ErrorClass, string[]][] = [
  [
    'outage',
    [
      'Request to storage failed, without failedCodes.',
      'Storage Error: RPC failure, probably timeout.',
      'Storage Error: Not the leader of 7. Please retry later.',
      'Storage Error: Part 7 not found.',
      'Storage Error: Term of part 7 is out of date. Please retry later.',
      'Storage Error: Write wal failed. Probably disk is almost full.',
      'Storage Error: Write is blocked when creating snapshot. Please retry later.',
      ...['LEADER_LEASE_FAILED', 'CONSENSUS_ERROR', 'PART_STOPPED', 'CHECKPOINT_BLOCKED'].map(coded),
      ...['RAFT_STOPPED', 'RAFT_NOT_READY', 'RAFT_UNKNOWN_APPEND_LOG', 'RAFT_WAITING_SNAPSHOT'].map(coded),
    ],
  ],
  [
    'pressure',
    [
      'Storage Error: Part 7 raft buffer is full. Please retry later.',
      'GraphMemoryExceeded: (-2600)',
      'StorageMemoryExceeded: (-3600)',
      ...['WRITE_STALLED', 'RAFT_TOO_MANY_REQUESTS'].map(coded),
    ],
  ],
  [
    'conflict',
    [
      'Storage Error: More than one request trying to add/update/delete one edge/vertex at the same time.',
      coded('WRITE_WRITE_CONFLICT'),
    ],
  ],
  [
    'schema',
    [
      'Storage Error: Invalid space vid len.',
      'Storage Error: Atomic operation failed.',
      ...['Space', 'Tag', 'Tag prop', 'Edge', 'Edge prop', 'Index'].map((what) => `Storage Error: ${what} not found.`),
    ],
  ],
  [
    'data',
    [
      'Storage Error: Vertex or edge not found.',
      'Storage Error: The data type does not meet the requirements. Use the correct type of data.',
      'Storage Error: The VID must be a 64-bit integer or a string fitting space vertex id length limit.',
      'Storage Error: Invalid field value: may be the filed is not NULL or without default value or wrong schema.',
      'Storage Error: Invalid data, may be wrong value type.',
      'Storage Error: The not null field cannot be null.',
      "Storage Error: The not null field doesn't have a default value.",
      'Storage Error: Out of range value.',
    ],
  ],
  ['unknown', ['Storage Error: Invalid filter.', 'Storage Error: Invalid Update col or yield col.', coded('UNKNOWN')]],
];

describe('the class of an answer', () => {
  it.each(recorded)('fits the situation in which a real server gave it: $situation', ({ situation, code, message }) => {
    const expected = code === 0 ? 'ok' : SITUATIONS.find(([pattern]) => pattern.test(situation))?.[1];
    expect(classify(code, message ?? '').kind).toBe(expected);
  });

  it.each(STORAGE)('is %s for those messages of storaged that mean it', (kind, messages) => {
    expect(messages.filter((message) => classify(-1005, message).kind !== kind)).toEqual([]);
  });

  it.each([
    [-1001, 'Meta Service not ready'],
    [-1005, 'Rpc failure, probably timeout!'],
    [-1005, 'LeaderChanged: Leader changed!'],
    [-1005, 'RPC failure in StorageClient with timeout: Timed Out'],
    [-1002, "Get sessionId[7] failed: Session `7' not found: RPC failure in MetaClient: Connection refused"],
    [-1012, 'Too many connections in the cluster'],
  ])('is an outage, whatever its code (%i), when the server says "%s"', (code, message) => {
    expect(classify(code, message).kind).toBe('outage');
  });

  it('is not affected by a value that the message quotes', () => {
    const quoting = "SemanticError: Insert wrong value: `Storage Error: RPC failure, probably timeout.'.";
    expect(classify(-1009, quoting)).toMatchObject({ kind: 'data', unsettled: false });
    expect(classify(-1004, "SyntaxError: syntax error near `Not ready!'").kind).toBe('unknown');
  });

  it('leaves a write unsettled only where storaged may still hold it', () => {
    const unsettled = Object.entries(FAULTS).filter(([, { code, message }]) => classify(code, message).unsettled);
    expect(unsettled.map(([name]) => name)).toEqual(['storage-down', 'term-out-of-date', 'consensus-error']);
  });
});

describe('a write', () => {
  it.each<FaultName>([
    'leader-changed',
    'storage-down',
    'raft-buffer-full',
    'write-conflict',
    'memory-watermark',
    'session-expired',
    'invalid-session',
    'no-schema',
    'unknown-column',
    'space-not-found',
    'storage-tag-not-found',
  ])('is sent again after the retriable fault %s, even if half of it was applied', async (fault) => {
    const { faults, write, read } = await openRig();
    const armed = faults.failWrites(fault, { times: 2, apply: 'part' });
    expect(await write([1, 1], [2, 2])).toEqual({ written: 2, deleted: 0, rejected: [] });
    expect([armed.hits, read()]).toEqual([2, { 1: 1, 2: 2 }]);
  });

  it.each([
    ['no-write-permission' as const, /refused user "root" in space "s".*Grant it the role USER/],
    [{ code: -1005, message: 'Something new.' }, /answered: Something new\. Its log may say more/],
  ])('stops the task with the cause, and is not sent again, when the fault is fatal', async (fault, message) => {
    const { faults, write, requests } = await openRig();
    faults.failWrites(fault);
    const writing = write([1, 1]);
    await expect(writing).rejects.toThrow(FatalError);
    await expect(writing).rejects.toThrow(message);
    expect(requests).toHaveLength(1);
  });
});
