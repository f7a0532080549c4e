import path from 'node:path';
import {
  didYouMean,
  JobError,
  listed,
  Problems,
  quote,
  type Settings,
  type SinkConnector,
  type SinkEntry,
  type SourceConnector,
  type Values,
} from '../api/index.ts';
import type { EntryPlan, Plan, PublishedEntry } from '../runtime/plan.ts';
import { entrySettings, jobSettings, publishSettings } from '../runtime/settings.ts';
import { Block } from './block.ts';
import { foreignEntryKeys, foreignJobKeys } from './exchange-keys.ts';
import { type HoconObject, showOrigin } from './hocon/index.ts';
import { digestOf, legalName } from './names.ts';

export interface Connectors {
  readonly sources: readonly SourceConnector[];
  readonly sinks: readonly SinkConnector[];
}

export interface Compiled {
  readonly plan: Plan;
  /** The job's keys that mean nothing here, each named once. */
  readonly ignored: readonly string[];
}

/** An entry before it is known whether others share its name. */
interface Draft extends Omit<EntryPlan, 'id' | 'input'> {
  readonly sink: SinkConnector;
  readonly source: SourceConnector;
  readonly type: string;
  readonly sourceValues: Values<Settings>;
  readonly publishing: Values<typeof publishSettings>;
  /** What tells it from the other entries. */
  readonly traits: unknown;
}

/** Turns a job into a plan, or throws everything that is wrong with it. */
export function compileJob(root: HoconObject, file: string, connectors: Connectors, env: NodeJS.ProcessEnv): Compiled {
  const problems: Error[] = [];
  const top = new Block(root, 'the job', env, problems);
  const sections = [...new Set(connectors.sinks.flatMap((sink) => Object.keys(sink.sections)))];
  const declared = [jobSettings, ...[...connectors.sources, ...connectors.sinks].map((own) => own.jobSettings)];
  top.allowOnly([...sections, ...declared.flatMap((own) => Object.keys(own))], foreignJobKeys);
  const config = top.read(jobSettings);

  const ignored = [...top.ignored];
  const drafts = sections.flatMap((section) =>
    entryNodes(top, root, section).flatMap((node) => {
      const block = new Block(node, `this entry of ${section}`, env, problems);
      const draft = draftEntry(block, section, connectors, problems);
      ignored.push(...block.ignored);
      return draft ?? [];
    }),
  );
  if (drafts.length === 0 && problems.length === 0)
    top.complain(root.origin, `the job has no entries. Add one to ${sections.join(' or ')}.`);
  const sink = drafts.at(0)?.sink ?? connectors.sinks[0];
  const sinkConfig = top.read(sink.jobSettings);
  const sourceConfigs = new Map(
    [...new Set(drafts.map(({ source }) => source))].map((own) => [own, top.read(own.jobSettings)]),
  );
  if (config === undefined || sinkConfig === undefined || problems.length > 0) throw new Problems(problems);

  const destination = sink.destination(sinkConfig);
  const name = legalName(config.name ?? `${destination}-${path.parse(file).name}`);
  const entries = drafts.map(({ target, mapping, needs, columns, publishing, ...draft }): PublishedEntry => {
    const alone = legalName(target.name);
    const shared = `${alone}-${digestOf(draft.traits, 8)}`;
    const id = drafts.filter((other) => other.target.name === target.name).length > 1 ? shared : alone;
    const input = {
      kind: 'publication' as const,
      connector: draft.source,
      config: { type: draft.type, job: sourceConfigs.get(draft.source) ?? {}, entry: draft.sourceValues },
      topic: publishing.topic ?? `${name}.${id}`,
      partitions: publishing.partition > 0 ? publishing.partition : Number(publishSettings.partition.default),
      identity: digestOf([draft.traits, destination], 32),
      names: publishing.topic === undefined ? { alone: `${name}.${alone}`, shared: `${name}.${shared}` } : undefined,
    };
    return { id, target, mapping, needs, columns, input };
  });
  requireDistinct(entries);
  const plan = {
    name,
    directory: path.dirname(path.resolve(file)),
    config,
    sink: { connector: sink, config: sinkConfig },
    entries,
  };
  return { plan, ignored: [...new Set(ignored.map((key) => key.replace(/^spark\..*/, 'spark.*')))] };
}

function entryNodes(top: Block, root: HoconObject, section: string): HoconObject[] {
  const list = root.fields.get(section);
  if (list === undefined || list.kind === 'null') return [];
  const stray = list.kind === 'list' ? list.items.find(({ kind }) => kind !== 'object') : list;
  if (stray !== undefined)
    top.complain(stray.origin, `${section} must be a list of blocks: ${section}: [ { name: ... } ].`);
  return list.kind === 'list' ? list.items.filter((item) => item.kind === 'object') : [];
}

function draftEntry(block: Block, section: string, connectors: Connectors, problems: Error[]): Draft | undefined {
  const choose = <T>(key: string, options: ReadonlyMap<string, T>, fallback?: string): [string, T] | undefined => {
    const given = block.get(key);
    const word = given !== undefined && 'text' in given ? given.text.toLowerCase() : fallback;
    if (word === undefined) return undefined;
    if (options.has(word)) return [word, options.get(word) as T];
    const words = [...options.keys()];
    block.complain(
      given?.origin ?? block.origin,
      `${key} ${quote(word)} is not supported. Use one of ${listed(words)}.${didYouMean(word, words)}`,
    );
    return undefined;
  };
  const sinks = connectors.sinks.filter(({ sections }) => section in sections);
  const [, sink] = choose('type.sink', new Map(sinks.map((own) => [own.type, own])), sinks[0].type) ?? [];
  const [type, source] =
    choose('type.source', new Map(connectors.sources.flatMap((own) => own.types.map((name) => [name, own])))) ?? [];
  const common = block.read(entrySettings);
  if (sink === undefined || source === undefined || type === undefined) return undefined;

  const sinkSettings = sink.sections[section] as Settings;
  block.allowOnly(
    [entrySettings, publishSettings, source.entrySettings, sinkSettings].flatMap((own) => Object.keys(own)),
    foreignEntryKeys,
  );
  const [publishing, sourceValues, settings] = [
    block.read(publishSettings),
    block.read(source.entrySettings),
    block.read(sinkSettings),
  ];
  if (common === undefined || publishing === undefined || sourceValues === undefined || settings === undefined)
    return undefined;

  const place = `${showOrigin(block.origin)}: ${section.replace(/s$/, '')} ${common.name}`;
  const target: SinkEntry = { section, name: common.name, place, batch: common.batch, settings };
  try {
    const mapping = sink.map(target);
    const fields = [...mapping.key, ...(mapping.fields === 'all' ? [] : mapping.fields)];
    const needs = [...new Set(fields.flatMap(({ columns }) => columns))];
    const columns = mapping.fields === 'all' ? undefined : needs;
    const traits = [
      section,
      block.written([...Object.keys(source.entrySettings), ...Object.keys(sinkSettings), 'type.source']),
    ];
    return { target, mapping, needs, columns, sink, source, type, sourceValues, publishing, traits };
  } catch (error) {
    if (!(error instanceof JobError)) throw error;
    problems.push(error);
    return undefined;
  }
}

function requireDistinct(entries: readonly PublishedEntry[]): void {
  const problems = entries.flatMap((entry, index) => {
    const twin = entries.slice(0, index).find(({ id, input }) => id === entry.id || input.topic === entry.input.topic);
    if (twin === undefined) return [];
    const problem = twin.id === entry.id ? 'is the same entry as' : 'has the same topic as';
    return [new JobError(`${entry.target.place} ${problem} ${twin.target.place}. Remove or change one of them.`)];
  });
  if (problems.length > 0) throw new Problems(problems);
}
