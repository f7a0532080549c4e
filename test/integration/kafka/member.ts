import { onTestFinished } from 'vitest';
import type { Json } from '../../../src/api/index.ts';
import { GroupMember } from '../../../src/kafka/index.ts';
import { never, openCluster } from '../../harness/kafka.ts';

/** A member that sends heartbeats for its latest generation, and leaves when the test ends. */
export function startMember(group: string, { brokers = undefined as string[] | undefined, session = 30_000 } = {}) {
  const member = new GroupMember(openCluster(brokers, { 'kafka.sessionTimeout': session }), group);
  let heartbeats = new AbortController();
  const leave = () => (heartbeats.abort(), member.leave());
  onTestFinished(leave);
  return {
    leave,
    async join(topics: ReadonlyMap<string, number>, note: Json = null) {
      heartbeats.abort();
      const generation = await member.join(topics, note, never);
      const { signal } = (heartbeats = new AbortController());
      void generation.keepAlive(signal).catch((error) => signal.aborted || Promise.reject(error));
      return generation;
    },
  };
}
