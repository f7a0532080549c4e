// An entry's `transforms` and `sinkTransforms`: where each runs, and what has to be read for it.
import { JobError, Problems } from '../api/index.ts';
import { quote } from '../text/index.ts';
import { Filter, parseCondition } from '../filter/index.ts';
import { type EntryPlan, isPublished, type PublishedEntry, type SubscribedEntry } from '../runtime/plan.ts';
import { topicName } from '../runtime/settings.ts';
import {
  Chain,
  distinct,
  plainFacts,
  validateTransforms,
  routedTopic,
  type Transform,
  transformedSource,
} from '../transforms/index.ts';

export interface TransformLists {
  readonly transforms: readonly Transform[] | undefined;
  readonly sinkTransforms: readonly Transform[] | undefined;
}

/** Adds the transforms to each entry that has any. Throws `Problems` for the entries whose transforms are invalid. */
export function withTransforms(entries: readonly EntryPlan[], lists: readonly TransformLists[]): EntryPlan[] {
  const problems: Error[] = [];
  const planned = entries.map((entry, index) => {
    const { transforms = [], sinkTransforms = [] } = lists[index];
    if (transforms.length + sinkTransforms.length === 0) return entry;
    try {
      if (isPublished(entry)) return published(entry, transforms, sinkTransforms);
      return subscribed(entry as SubscribedEntry, [...transforms, ...sinkTransforms]);
    } catch (error) {
      if (!(error instanceof JobError)) throw error;
      problems.push(new JobError(`${entry.target.place}: ${error.message}`));
      return entry;
    }
  });
  if (problems.length > 0) throw new Problems(problems);
  return planned;
}

function idsOf({ mapping }: EntryPlan): string[] {
  return distinct(mapping.key.flatMap(({ columns }) => columns));
}

function subscribed(entry: SubscribedEntry, transforms: readonly Transform[]): EntryPlan {
  const [ids, all] = [idsOf(entry), entry.columns === undefined];
  validateTransforms(transforms, { place: 'foreign sink', needs: entry.needs, all, ids });
  const entering = new Chain(transforms, { names: entry.needs, guesses: [], all }, ids);
  return { ...entry, transforms: { entering, needs: entering.requiredFields(), optional: entry.input.optionalFields } };
}

/**
 * Works backwards from the sink: the topic holds the fields that the sink's transforms need, and the source reads the
 * fields that its own transforms need to produce those.
 */
function published(entry: PublishedEntry, early: readonly Transform[], late: readonly Transform[]): EntryPlan {
  const { input, mapping, filter } = entry;
  const { cursor } = input.rounds;
  const ids = idsOf(entry);
  const all = mapping.fields === 'all';
  const written = distinct(
    [
      ids,
      mapping.fields === 'all' ? [] : mapping.fields.flatMap(({ columns }) => columns),
      mapping.others ?? [],
      entry.operation?.name ?? [],
    ].flat(),
  );

  validateTransforms(late, { place: 'own sink', needs: written, all, ids });
  const routers = early.filter(({ name }) => name === 'RegexRouter');
  const topic = legalTopic(routedTopic(routers, input.topic) as string);
  const leaving = new Chain(late, { names: written, guesses: [], all });
  const held = leaving.pathOf(plainFacts(topic)).values.demand;
  const needs = distinct([ids, held.names, filter?.columns ?? [], cursor ?? []].flat());
  const columns = all || held.guesses.length > 0 ? undefined : needs;

  validateTransforms(early, { place: 'source', needs, all: columns === undefined, ids, cursor });
  const entering = new Chain(early, { names: needs, guesses: [], all: columns === undefined });
  const path = entering.pathOf(plainFacts(input.topic));
  const read = path.values.demand;
  const optional = (input.config.entry.optionalFields as readonly string[] | undefined) ?? [];
  const connector = transformedSource(input.connector, {
    path,
    columns: read.all || read.guesses.length > 0 || read.names.length === 0 ? undefined : read.names,
    optional,
    masks: early.some(({ name }) => name === 'MaskField'),
  });
  return {
    ...entry,
    needs,
    columns,
    filter: path.isDropped ? new Filter([parseCondition('false')]) : filter,
    transforms: {
      entering,
      needs: read.names,
      optional,
      late: late.length > 0 ? { chain: leaving, topic } : undefined,
    },
    input: {
      ...input,
      config: {
        ...input.config,
        selection: input.config.selection && { ...input.config.selection, needs: read.names },
      },
      connector: path.valueSteps.length > 0 ? connector : input.connector,
      topic,
      names: topic === input.topic ? input.names : undefined,
    },
  };
}

function legalTopic(topic: string): string {
  try {
    return topicName.parse(topic);
  } catch {
    throw new JobError(
      `RegexRouter gives ${quote(topic)}, which cannot be the name of a topic. Change its replacement.`,
    );
  }
}
