// An entry's input: a source of ours and its topic, or the topics of another producer.
import {
  type Address,
  JobError,
  Problems,
  settings as s,
  type Settings,
  type SourceConnector,
  type Values,
} from '../api/index.ts';
import { quote } from '../text/index.ts';
import { type EntryPlan, isPublished, isSubscribed, ownTopics, type Plan, type Subscription } from '../runtime/plan.ts';
import { roundProblem } from '../runtime/source/settings.ts';
import { publishSettings, subscribeSettings } from '../runtime/settings.ts';
import { shareTopic } from '../runtime/sink/subscriptions.ts';
import type { Block, ForeignKeys } from './block.ts';
import { foreignEntryKeys, foreignKafkaKeys } from './exchange-keys.ts';

export const KAFKA = 'kafka';

export type InputDraft = { readonly traits: readonly string[] } & (
  | {
      readonly kind: 'publication';
      readonly source: SourceConnector;
      readonly type: string;
      readonly values: Values<Settings>;
      readonly publishing: Values<typeof publishSettings>;
    }
  | { readonly kind: 'subscription'; readonly input: Subscription; readonly service: readonly Address[] | undefined }
);

/** The keys that an entry may have for this kind of input. */
export function inputKeys(source: SourceConnector | typeof KAFKA): { known: string[]; foreign: ForeignKeys } {
  if (source === KAFKA) return { known: Object.keys(subscribeSettings), foreign: foreignKafkaKeys };
  return { known: Object.keys({ ...publishSettings, ...source.entrySettings }), foreign: foreignEntryKeys };
}

/** The `traits` of the result are the keys that say what the entry reads. */
export function draftInput(block: Block, type: string, source: SourceConnector | typeof KAFKA): InputDraft | undefined {
  if (source !== KAFKA) {
    const [publishing, values] = [block.read(publishSettings), block.read(source.entrySettings)];
    const traits = Object.keys(source.entrySettings).filter((key) => !source.entrySettings[key].tuning);
    const problem = publishing && roundProblem(publishing);
    if (problem !== undefined) block.report(block.origin, problem);
    return publishing && values && { kind: 'publication', source, type, values, publishing, traits };
  }
  const values = block.read(subscribeSettings);
  if (values === undefined) return undefined;
  const { topic, topicPattern: pattern, startingOffsets, optionalFields, encodings = new Map(), service } = values;
  if ((topic === undefined) === (pattern === undefined)) {
    const fault =
      topic === undefined ? 'neither topic nor topicPattern. Add one' : 'both topic and topicPattern. Keep one';
    block.report(block.origin, `this entry has ${fault}.`);
    return undefined;
  }
  const input = { topics: [...new Set(topic)], pattern, startingOffsets, optionalFields, encodings };
  return {
    kind: 'subscription',
    input: { kind: 'subscription', ...input },
    service,
    traits: ['topic', 'topicPattern'],
  };
}

/** The brokers that Exchange's `service` names, for a job that has no `kafka.brokers`. */
export function serviceBrokers(top: Block, inputs: readonly InputDraft[]): readonly Address[] | undefined {
  const lists = inputs.flatMap((draft) => (draft.kind === 'subscription' && draft.service ? [draft.service] : []));
  if (lists.length === 0) return undefined;
  if (top.get('kafka.brokers') !== undefined) {
    top.ignored.push('service');
    return undefined;
  }
  const [first, ...rest] = lists.map((list) => list.map(s.showAddress));
  const otherCluster = rest.find((list) => !list.some((broker) => first.includes(broker)));
  if (otherCluster !== undefined) {
    top.report(
      top.origin,
      `one entry has service ${quote(first.join())} and another ${quote(otherCluster.join())}, but a job works with one Kafka cluster. ` +
        'Set kafka.brokers if they are the same one, or else split the job.',
    );
  }
  return lists[0];
}

/** Throws if two entries are the same, or publish to one topic, or if one reads what the job itself writes. */
export function requireDistinct(plan: Plan): void {
  const own = ownTopics(plan);
  const topicOf = (entry: EntryPlan): string | EntryPlan => (isPublished(entry) ? entry.input.topic : entry);
  const problems = plan.entries.flatMap((entry, index) => {
    const { place } = entry.target;
    const taken = isSubscribed(entry) ? entry.input.topics.find((topic) => own.has(topic)) : undefined;
    if (taken !== undefined)
      return `${place}: topic ${taken} is one that this job writes. Read another, or give the job another name.`;
    const conflicting = plan.entries
      .slice(0, index)
      .filter(isSubscribed)
      .filter(({ sink }) => sink !== entry.sink && sink.group === entry.sink.group)
      .find((other) => isSubscribed(entry) && shareTopic(entry, other));
    if (conflicting !== undefined)
      return `${place} reads a topic of ${conflicting.target.place}, and they share its offsets. Give both the same type.sink.`;
    const duplicate = plan.entries
      .slice(0, index)
      .find((other) => other.id === entry.id || topicOf(other) === topicOf(entry));
    if (duplicate === undefined) return [];
    const problem = duplicate.id === entry.id ? 'is the same entry as' : 'has the same topic as';
    return `${place} ${problem} ${duplicate.target.place}. Remove or change one of them.`;
  });
  if (problems.length > 0) throw new Problems(problems.map((problem) => new JobError(problem)));
}
