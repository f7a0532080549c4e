import path from 'node:path';
import {
  JobError,
  Problems,
  type Settings,
  type SinkConnector,
  type SinkEntry,
  type SourceConnector,
  type Values,
} from '../api/index.ts';
import { didYouMean, listed, quote } from '../text/index.ts';
import { registryProblem } from '../converters/registry/settings.ts';
import { columnIs, Filter } from '../filter/index.ts';
import { kafkaProblem } from '../kafka/index.ts';
import { type EntryPlan, isPublished, type Plan, type SinkPlan } from '../runtime/plan.ts';
import { entrySettings, jobSettings, publishSettings } from '../runtime/settings.ts';
import { Block, type UnknownKey } from './block.ts';
import { foreignJobKeys } from './exchange-keys.ts';
import { type HoconObject, showOrigin } from './hocon/index.ts';
import { draftInput, type InputDraft, inputKeys, KAFKA, requireDistinct, serviceBrokers } from './inputs.ts';
import { digestOf, legalName } from './names.ts';
import { OPERATION_KEYS, operationOf } from './operation.ts';
import { type TransformLists, withTransforms } from './transforms.ts';

export interface Connectors {
  readonly sources: readonly SourceConnector[];
  readonly sinks: readonly SinkConnector[];
}

export interface Compiled {
  readonly plan: Plan;
  /** The job's keys that have no effect, each listed once. */
  readonly ignored: readonly string[];
  readonly warnings: readonly string[];
}

/** An entry before it is known whether others share its name. */
interface Draft {
  readonly entry: Omit<EntryPlan, 'id' | 'input' | 'sink' | 'digest' | 'keySpace'>;
  readonly sink: SinkConnector;
  readonly input: InputDraft;
  readonly lists: TransformLists;
  /** The id that the job file gives the entry, if any. */
  readonly id: string | undefined;
  /** The settings that distinguish the entry from the other entries. */
  readonly traits: unknown;
  /** The part of `traits` that says where and how the entry writes. */
  readonly writes: unknown;
}

/** Options for compiling one connector, which runs one side of a job and does not need the other side's settings. */
export interface Part {
  readonly side?: 'source' | 'sink';
  readonly sinkName?: string;
}

/** Turns a job into a plan, or throws an error that lists all of the job's problems. */
export function compileJob(
  root: HoconObject,
  file: string,
  connectors: Connectors,
  env: NodeJS.ProcessEnv,
  part: Part = {},
): Compiled {
  const problems: Error[] = [];
  const directory = path.dirname(path.resolve(file));
  const top = new Block(root, 'the job', env, problems, directory);
  const sections = [...new Set(connectors.sinks.flatMap((sink) => Object.keys(sink.sections)))];
  const declared = [jobSettings, ...[...connectors.sources, ...connectors.sinks].map((own) => own.jobSettings)];
  const warnings: string[] = [];
  const isLenient = new Block(root, 'the job', env, []).read({
    allowUnknownKeys: jobSettings.allowUnknownKeys,
  })?.allowUnknownKeys;
  const unknownKey: UnknownKey = (message) => {
    if (isLenient) warnings.push(`${message} It is ignored.`);
    else
      problems.push(
        new JobError(
          `${message} To ignore it as Exchange does, add --allow-unknown-keys or set allowUnknownKeys: true.`,
        ),
      );
  };
  top.allowOnly([...sections, ...declared.flatMap((own) => Object.keys(own))], foreignJobKeys, unknownKey);
  const config = top.read(jobSettings);

  const contradiction = config && (kafkaProblem(config) ?? registryProblem(config));
  if (contradiction !== undefined) top.report(root.origin, contradiction);

  const ignored: string[] = [];
  const drafts = sections.flatMap((section) =>
    entryNodes(top, root, section).flatMap((node) => {
      const block = new Block(node, `this entry of ${section}`, env, problems, directory);
      const draft = draftEntry(block, section, connectors, problems, unknownKey);
      ignored.push(...block.ignored);
      return draft ?? [];
    }),
  );
  if (drafts.length === 0 && problems.length === 0)
    top.report(root.origin, `the job has no entries. Add one to ${sections.join(' or ')}.`);
  const used = connectors.sinks.filter((sink) => drafts.some((draft) => draft.sink === sink));
  // Even if no entry is valid, it is useful to report problems in the settings of the most likely sink.
  const likeliest = connectors.sinks.find((sink) => Object.keys(sink.sections).some((own) => root.fields.has(own)));
  const configured = (used.length > 0 ? used : [likeliest ?? connectors.sinks[0]]).map((connector) => ({
    connector,
    config: top.read(part.side === 'source' ? allOptional(connector.jobSettings) : connector.jobSettings) ?? {},
  }));
  // Exchange's job files have the settings for SST files even when they use another sink.
  const unread = connectors.sinks
    .flatMap((sink) => Object.keys(sink.jobSettings))
    .filter((key) => !configured.some(({ connector }) => key in connector.jobSettings));
  top.ignored.push(...unread.filter((key) => foreignJobKeys.ignored.test(key) && top.get(key) !== undefined));
  const inputs = drafts.map(({ input }) => input);
  const needed = connectors.sources.flatMap((source) => {
    const isUsed = inputs.some((input) => input.kind === 'publication' && input.source === source);
    return Object.entries(source.jobSettings).filter(
      ([, setting]) => (isUsed && part.side !== 'sink') || !setting.required,
    );
  });
  const sourceSettings = top.read(Object.fromEntries(needed)) ?? {};
  const brokers = serviceBrokers(top, inputs);
  if (config === undefined || problems.length > 0) throw new Problems(problems);

  const [first] = configured;
  const name = legalName(config.name ?? `${first.connector.destination(first.config)}-${path.parse(file).name}`);
  const sinks = configured.map((own): SinkPlan => {
    const sinkName = part.sinkName ?? [name, own.connector.word ?? [], 'sink'].flat().join('-');
    return { ...own, name: sinkName, group: `connect-${sinkName}` };
  });
  const plain = drafts.map(
    ({ entry: drafted, sink: connector, input: draft, traits, writes, id: given }): EntryPlan => {
      const sink = sinks[used.indexOf(connector)];
      const destination = connector.destination(sink.config);
      const keySpace = digestOf([drafted.effect.keySpace, destination], 16);
      const entry = { ...drafted, sink, keySpace, digest: digestOf([traits, destination], 16) };
      const alone = legalName(entry.target.name);
      const shared = `${alone}-${digestOf(traits, 8)}`;
      const isShared = drafts.filter((other) => other.entry.target.name === entry.target.name).length > 1;
      const id = given ?? (isShared ? shared : alone);
      const isDerived = id === alone || id === shared;
      if (draft.kind === 'subscription') return { ...entry, id, input: draft.input };
      const { source, type, values, publishing } = draft;
      const input = {
        kind: draft.kind,
        connector: source,
        config: {
          type,
          job: sourceSettings,
          entry: values,
          selection: {
            incremental: publishing.mode === 'incremental',
            byCursor: publishing.cursor !== undefined,
            entry: { section: entry.target.section, name: entry.target.name },
            needs: entry.needs,
            typePartition: entry.typePartition,
          },
        },
        rounds: publishing,
        topic: publishing.topic ?? `${name}.${id}`,
        partitions: publishing.partition > 0 ? publishing.partition : Number(publishSettings.partition.default),
        identity: digestOf([traits, destination, publishing.mode, publishing.tasks, publishing.cursor], 32),
        destination: digestOf([writes, destination], 32),
        names:
          publishing.topic === undefined && isDerived
            ? { alone: `${name}.${alone}`, shared: `${name}.${shared}` }
            : undefined,
      };
      return { ...entry, id, input };
    },
  );
  const entries = withTransforms(
    plain,
    drafts.map(({ lists }) => lists),
  ).map(withSiblings);
  const plan = {
    name,
    directory,
    config: { ...config, 'kafka.brokers': brokers ?? config['kafka.brokers'] },
    sourceSettings,
    sinks,
    entries,
  };
  requireDistinct(plan);
  return {
    plan,
    warnings,
    ignored: [...new Set([...top.ignored, ...ignored].map((key) => key.replace(/^spark\..*/, 'spark.*')))],
  };
}

function withSiblings(entry: EntryPlan, _: number, all: readonly EntryPlan[]): EntryPlan {
  if (!isPublished(entry) || entry.input.rounds.mode !== 'mirror') return entry;
  const siblings = all.filter((other) => other !== entry && other.keySpace === entry.keySpace && other.effect.creates);
  return siblings.length === 0 ? entry : { ...entry, siblings };
}

function allOptional(declared: Settings): Settings {
  return Object.fromEntries(Object.entries(declared).map(([key, own]) => [key, { ...own, required: false }]));
}

function entryNodes(top: Block, root: HoconObject, section: string): HoconObject[] {
  const list = root.fields.get(section);
  if (list === undefined || list.kind === 'null') return [];
  const stray = list.kind === 'list' ? list.items.find(({ kind }) => kind !== 'object') : list;
  if (stray !== undefined)
    top.report(stray.origin, `${section} must be a list of blocks: ${section}: [ { name: ... } ].`);
  return list.kind === 'list' ? list.items.filter((item) => item.kind === 'object') : [];
}

function draftEntry(
  block: Block,
  section: string,
  connectors: Connectors,
  problems: Error[],
  unknownKey: UnknownKey,
): Draft | undefined {
  const choose = <T>(key: string, options: ReadonlyMap<string, T>, fallback?: string): [string, T] | undefined => {
    const given = block.get(key);
    const word = given !== undefined && 'text' in given ? given.text.toLowerCase() : fallback;
    if (word === undefined) return undefined;
    if (options.has(word)) return [word, options.get(word) as T];
    const words = [...options.keys()];
    block.report(
      given?.origin ?? block.origin,
      `${key} ${quote(word)} is not supported. Use one of ${listed(words)}.${didYouMean(word, words)}`,
    );
    return undefined;
  };
  const sinks = connectors.sinks.filter(({ sections }) => section in sections);
  const [, sink] = choose('type.sink', new Map(sinks.map((own) => [own.type, own])), sinks[0].type) ?? [];
  const sources = new Map<string, SourceConnector | typeof KAFKA>(
    connectors.sources.flatMap((own) => own.types.map((name) => [name, own] as const)),
  );
  const [type, source] = choose('type.source', sources.set(KAFKA, KAFKA)) ?? [];
  const common = block.read(entrySettings);
  if (sink === undefined || source === undefined || type === undefined) return undefined;

  const sinkSettings = sink.sections[section] as Settings;
  const { known, foreign } = inputKeys(source);
  block.allowOnly([...Object.keys({ ...entrySettings, ...sinkSettings }), ...known], foreign, unknownKey);
  const [input, settings] = [draftInput(block, type, source), block.read(sinkSettings)];
  if (common === undefined || input === undefined || settings === undefined) return undefined;

  const place = `${showOrigin(block.origin)}: ${section.replace(/s$/, '')} ${common.name}`;
  const defaults = Object.entries((source !== KAFKA && source.sinkDefaults) || {});
  const filled = Object.fromEntries(defaults.filter(([key]) => key in settings && settings[key] === undefined));
  const target: SinkEntry = {
    section,
    name: common.name,
    place,
    batch: common.batch,
    settings: { ...settings, ...filled },
  };
  try {
    const mapping = sink.map(target);
    const fields = [...mapping.key, ...(mapping.fields === 'all' ? [] : mapping.fields)];
    const { filter, typePartition } = rowChoice(common);
    const cursor = input.kind === 'publication' ? (input.publishing.cursor ?? []) : [];
    const stored = [...fields.flatMap(({ columns }) => columns), ...(mapping.others ?? [])];
    const keySpace = JSON.stringify([section, common.name]);
    const usual = sink.effect?.(target) ?? { keySpace, creates: true, deletes: false, firstWins: false };
    const tasks = input.kind === 'publication' ? input.publishing.tasks : 1;
    const operation = operationOf(common, place, stored, { tasks, deletes: usual.deletes });
    const needs = [...new Set([stored, filter?.columns ?? [], cursor, operation?.name ?? []].flat())];
    const sinkKeys = [...Object.keys(sinkSettings).filter((key) => !sinkSettings[key].tuning), ...OPERATION_KEYS];
    const columns = mapping.fields === 'all' ? undefined : needs;
    const keys = [
      ...input.traits,
      ...sinkKeys,
      'type.source',
      'filter',
      'typePartition',
      'transforms',
      'sinkTransforms',
    ];
    const effect = operation === undefined ? usual : { ...usual, deletes: true };
    const entry = {
      target,
      mapping,
      effect,
      needs,
      columns,
      filter,
      hasFilter: common.filter !== undefined,
      typePartition,
      operation,
    };
    return {
      entry,
      sink,
      input,
      lists: common,
      id: common.id,
      traits: [section, block.written(keys)],
      writes: [section, common.name, block.written([...sinkKeys, 'sinkTransforms'])],
    };
  } catch (error) {
    if (!(error instanceof JobError)) throw error;
    problems.push(error);
    return undefined;
  }
}

function rowChoice(common: Values<typeof entrySettings>): Pick<EntryPlan, 'filter' | 'typePartition'> {
  const given = common.typePartition;
  const typePartition = given && {
    column: given.column,
    value: given.value ?? common.name,
    anyCase: given.value === undefined,
  };
  const conditions = [
    typePartition && columnIs(typePartition.column, typePartition.value, typePartition.anyCase),
    common.filter,
  ].filter((condition) => condition !== undefined);
  return { filter: conditions.length > 0 ? new Filter(conditions) : undefined, typePartition };
}
