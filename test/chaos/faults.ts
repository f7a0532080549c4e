import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Cluster } from '../../src/kafka/index.ts';
import type { ArmedFault, FaultName } from '../stack/graphd/faults.ts';
import type { StandIn } from '../stack/graphd/server.ts';
import type { KafkaCluster } from '../stack/kafka-cluster.ts';
import type { Auditor } from './auditor.ts';
import type { Dice } from './dice.ts';
import type { JobProcess } from './fleet.ts';
import { KAFKA_FAULTS } from './kafka-faults.ts';
import type { Stream } from './stream.ts';

export const TIMINGS = 'kafka.sessionTimeout: 3s, nebula.settleTime: 3s, nebula.connection.timeout: 1s';
/**
 * How late a late write lands: after the sink has given up on it, yet within the settle time, and before the partitions
 * of a process that is killed meanwhile can pass to another.
 */
export const LATE_MILLISECONDS = 1300;

export interface Scene {
  readonly standIn: StandIn;
  readonly kafka: KafkaCluster;
  readonly cluster: Cluster;
  readonly stream: Stream;
  readonly auditor: Auditor;
  readonly dice: Dice;
  /** The sink and the source that this fault is aimed at, once they are running. */
  victim(): Promise<JobProcess>;
  source(): Promise<JobProcess>;
  /** Notes that a stale write was seen to land on a newer one, and to be undone. */
  healed(): void;
  readonly signal: AbortSignal;
}

/** Resolves once it has struck. Its effects may last into the next ones. */
export type Fault = (scene: Scene) => Promise<void>;

const aimAt = ({ graphds }: JobProcess) => ({ address: graphds[0].address });

/** A refusal from storaged may come when some or all of the request has been applied. */
const refusal =
  (name: FaultName, { applied = false } = {}): Fault =>
  ({ standIn, dice }) => {
    const apply = applied ? (['none', 'part', 'all'] as const)[dice.below(3)] : 'none';
    return standIn.faults.failWrites(name, { apply, times: 1 + dice.below(4) }).struck;
  };

const refusedLogin =
  (name: FaultName): Fault =>
  ({ standIn }) => {
    standIn.expireSessions();
    return standIn.faults.failLogins(name, { times: 4 }).struck;
  };

const cut =
  (when: 'before' | 'midway' | 'after'): Fault =>
  ({ standIn }) =>
    standIn.faults.cutWrites(when).struck;

const late =
  (connection: 'cut' | 'silent'): Fault =>
  async ({ standIn }) => {
    await standIn.faults.holdWrites({ connection, delayMs: LATE_MILLISECONDS, times: 3 }).struck;
    // Left to itself for a while, so that newer rows would overtake it if they were let.
    await sleep(LATE_MILLISECONDS - 200);
  };

/** It must end the victim, with status 1 and the server's words. */
const fatal =
  (arm: (standIn: StandIn, aim: { address: string; times: number }) => ArmedFault, words: RegExp): Fault =>
  async ({ standIn, victim }) => {
    const sink = await victim();
    sink.isBeingKilled = true;
    const armed = arm(standIn, { ...aimAt(sink), times: Infinity });
    // Disarmed at once, or the fault would meet the process that takes its place.
    sink.child.once('exit', armed.clear);
    assert.equal(await sink.ended, 1);
    assert.match(sink.log, words);
  };

const fatalLogin = (name: FaultName, words: RegExp) =>
  fatal((standIn, aim) => (standIn.expireSessions(), standIn.faults.failLogins(name, aim)), words);

const narrowed = new WeakSet<JobProcess>();

/** A process keeps to a limit that it has met, so only a fresh one sends a request that can meet another. */
const limit =
  (arm: (standIn: StandIn, aim: { address: string }) => Promise<void>): Fault =>
  async ({ standIn, victim }) => {
    if (narrowed.has(await victim())) await (await victim()).terminate();
    const sink = await victim();
    narrowed.add(sink);
    await arm(standIn, aimAt(sink));
  };

const tooManyStatements = (name: FaultName) =>
  limit((standIn, aim) => standIn.faults.failWrites(name, { ...aim, containing: '; ' }).struck);

/** Refuses a request for being a byte too large, if that leaves room for any single row. */
const tooLarge = limit((standIn, aim) => {
  let armed: ArmedFault | undefined;
  return new Promise<void>((resolve) => {
    const unsubscribe = standIn.onWrite(({ length }) => {
      armed?.clear();
      if (length < 120) return;
      const message = `SyntaxError: Query is too large (${length} > ${length - 1}).`;
      armed = standIn.faults.failWrites({ code: -1004, message }, aim);
      void armed.struck.then(unsubscribe).then(resolve);
    });
  });
});

/** Acts on the victim while one of its writes is in flight. */
const inMidWrite =
  (act: (sink: JobProcess) => Promise<void>): Fault =>
  async ({ standIn, victim, dice }) => {
    const sink = await victim();
    await standIn.faults.holdWrites({ ...aimAt(sink), delayMs: dice.below(500) }).struck;
    await act(sink);
  };

/** Its write lands only when others have taken its partitions and written newer rows. */
const freeze: Fault = async ({ standIn, victim, auditor, healed, signal }) => {
  const sink = await victim();
  const held = standIn.faults.holdWrites(aimAt(sink));
  await held.struck;
  sink.child.kill('SIGSTOP');
  await sleep(1000);
  await auditor.caughtUp(signal);
  auditor.excused = true;
  held.release();
  const stale = (await auditor.audit(signal)).length > 0;
  sink.child.kill('SIGCONT');
  do await sleep(500);
  while ((await auditor.audit(signal)).length > 0);
  auditor.excused = false;
  if (stale) healed();
};

const graphdDown =
  (count: number): Fault =>
  async ({ victim }) => {
    const graphds = (await victim()).graphds.slice(0, count);
    await Promise.all(graphds.map((graphd) => graphd.stopListening()));
    await sleep(500);
    await Promise.all(graphds.map((graphd) => graphd.listen()));
  };

/** What is done to processes and connections. */
export const MISHAPS: Record<string, Fault> = {
  SIGKILL: inMidWrite((sink) => sink.kill()),
  SIGTERM: inMidWrite((sink) => sink.terminate()),
  SIGSTOP: freeze,
  'cut-before': cut('before'),
  'cut-midway': cut('midway'),
  'cut-after': cut('after'),
  'late-after-cut': late('cut'),
  'late-after-silence': late('silent'),
  'one-graphd-down': graphdDown(1),
  'every-graphd-down': graphdDown(2),
};

/** Every refusal that was recorded from a real server, and two kinds of overload. */
export const ANSWERS: Partial<Record<FaultName, Fault>> = {
  'wrong-password': fatalLogin('wrong-password', /refused the login .*Invalid password/),
  'unknown-user': fatalLogin('unknown-user', /refused the login .*User not exist/),
  'no-space-permission': fatal((standIn, aim) => {
    standIn.expireSessions();
    return standIn.faults.failRequests('no-space-permission', { ...aim, containing: 'USE' });
  }, /No permission to read space/),
  'no-write-permission': fatal(({ faults }, aim) => faults.failWrites('no-write-permission', aim), /to write data/),
  'no-schema-permission': fatal(({ faults }, aim) => faults.failWrites('no-schema-permission', aim), /to write schema/),
  'session-expired': refusal('session-expired'),
  'invalid-session': refusal('invalid-session'),
  'too-many-sessions': refusedLogin('too-many-sessions'),
  'login-metad-down': refusedLogin('login-metad-down'),
  'metad-down': ({ standIn }) => standIn.faults.failDescribes('metad-down', { times: 4 }).struck,
  'plan-too-deep': tooManyStatements('plan-too-deep'),
  'too-many-statements': tooManyStatements('too-many-statements'),
  'request-too-large': tooLarge,
  'space-not-found': refusal('space-not-found'),
  'no-schema': refusal('no-schema'),
  'unknown-column': refusal('unknown-column'),
  'write-conflict': refusal('write-conflict', { applied: true }),
  'storage-down': refusal('storage-down', { applied: true }),
  'leader-changed': refusal('leader-changed', { applied: true }),
  'raft-buffer-full': refusal('raft-buffer-full', { applied: true }),
  'memory-watermark': refusal('memory-watermark'),
};

export const FAULT_KINDS = Object.entries({ ...MISHAPS, ...KAFKA_FAULTS, ...ANSWERS });
