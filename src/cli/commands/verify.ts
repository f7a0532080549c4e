import path from 'node:path';
import { ExportFolder } from '../../../connectors/nebula-export/index.ts';
import { type Backup, JobError } from '../../api/index.ts';
import { count, listed } from '../../text/index.ts';
import type { JobServices } from '../../runtime/job-services.ts';
import { isSubscribed } from '../../runtime/plan.ts';
import { jobSettings } from '../../runtime/settings.ts';
import { countsOf } from '../../runtime/entry-counters.ts';
import type { ExtraResult } from '../../runtime/verify/extras.ts';
import { type EntryResult, verifyJob } from '../../runtime/verify/verify.ts';
import { type Command, Exit } from '../command.ts';
import { withJob } from '../open-job.ts';
import { table } from '../table.ts';

const NOT_SEARCHED = 'It was not searched for rows that only it has. For those, add --extra.';
const EXTRA_COUNTS = ['stored', 'extra', 'pruned', 'asymmetric', 'withoutSource', 'withoutTarget'] as const;
const COUNTS = [
  'read',
  'filtered',
  'rejected',
  'overwritten',
  'checked',
  'missing',
  'different',
  'republished',
] as const;

export const verify: Command = {
  name: 'verify',
  operand: 'JOB',
  doc: 'Compares the sources with the graph or with HBase, row by row.',
  flags: {
    sample: { value: 'FRACTION', doc: 'Checks only this share of the keys, such as 0.01 or 1%, picked at random.' },
    repair: { doc: 'Publishes again what is missing or differs, and waits until it is written.' },
    extra: { doc: 'Also finds the rows that only the graph has, and checks its edges.' },
    prune: { doc: 'With --repair, saves those rows to a folder and then removes them.' },
    save: { value: 'FOLDER', doc: 'The folder for --prune. By default a new one, in the current folder.' },
    complete: { doc: "Says that the job's filters, dates and incremental sources select every row that belongs." },
    json: { doc: 'Prints the counts and examples as one JSON object.' },
  },
  async run(invocation) {
    const { terminal, flags, signal } = invocation;
    const options = { fraction: fractionOf(String(flags.sample ?? 1)), repair: flags.repair === true };
    if (flags.prune && !flags.repair)
      throw new JobError('--prune removes rows, and so needs --repair. To list them, use --extra.');
    if (flags.save !== undefined && !flags.prune)
      throw new JobError('--save is for --prune. Add that, or remove --save.');
    const searches = flags.extra === true || flags.prune === true;
    return withJob(invocation, async (services) => {
      const skipped = services.plan.entries.filter(isSubscribed).map(({ id }) => id);
      if (skipped.length === services.plan.entries.length) {
        throw new JobError("verify reads files and tables, and this job has only other producers' topics.");
      }
      if (skipped.length > 0)
        terminal.warn(`Not verified, since their rows are in other producers' topics: ${listed(skipped)}.`);
      const backup = flags.prune ? (): Promise<Backup> => openBackup(services, flags.save) : undefined;
      const extra = searches ? { isComplete: flags.complete === true, backup } : undefined;
      const { entries, targets, saved } = await verifyJob(services, { ...options, extra }, signal);
      const sum = (key: (typeof EXTRA_COUNTS)[number]): number =>
        targets.reduce((own, target) => own + (target[key] ?? 0), 0);
      const found = searches
        ? { ...Object.fromEntries(EXTRA_COUNTS.map((key) => [key, sum(key)])), saved, targets }
        : {};
      const total = Object.fromEntries(COUNTS.map((key) => [key, entries.reduce((sum, entry) => sum + entry[key], 0)]));
      const differing = total.missing + total.different;
      const refused = countsOf(
        services.plan.entries.map((entry) => services.counters(entry)),
        true,
      ).rejected;
      if (flags.json) {
        terminal.printJson({ job: services.plan.name, sample: options.fraction, ...total, skipped, entries, ...found });
        if (!searches) terminal.info(NOT_SEARCHED.replace('It', 'The target'));
      } else {
        const rest = searches ? describeExtras(targets, flags.prune === true) : [NOT_SEARCHED];
        terminal.print(
          [...describe(entries, options.repair), conclusion(differing, options.repair, refused), ...rest].join('\n'),
        );
      }
      const isLeft = sum('extra') > sum('pruned') || sum('asymmetric') > 0 || (saved !== undefined && refused > 0);
      return !isLeft && (differing === 0 || (options.repair && refused === 0)) ? Exit.done : Exit.rejected;
    });
  },
};

function fractionOf(text: string): number {
  const fraction = text.endsWith('%') ? Number(text.slice(0, -1)) / 100 : Number(text);
  if (fraction > 0 && fraction <= 1) return fraction;
  throw new JobError('--sample takes a fraction above 0 and up to 1, such as 0.01 or 1%.');
}

function describe(entries: readonly EntryResult[], repair: boolean): string[] {
  const columns = repair ? COUNTS : COUNTS.slice(0, -1);
  return [
    table(
      ['entry', ...columns],
      entries.map((entry) => [entry.id, ...columns.map((key) => entry[key])]),
    ),
    ...entries.flatMap(({ id, examples }) =>
      examples.map(({ key, origin, detail }) => `${id} ${key} (${origin}): ${detail}.`),
    ),
    ...entries
      .filter(({ overwritten }) => overwritten > 0)
      .map(
        ({ id, overwritten }) =>
          `${id}: ${count(overwritten, 'row')} had the same key as another, which is held instead. ` +
          'Edges between the same two vertices need a ranking to be kept apart.',
      ),
  ];
}

function conclusion(differing: number, repair: boolean, refused: number): string {
  if (differing === 0) return 'The target has every row that was checked.';
  const found = `${count(differing, 'row')} ${differing === 1 ? 'was' : 'were'} missing or different.`;
  if (!repair) return `${found} Add --repair to publish them again.`;
  return refused === 0
    ? `${found} They are repaired.`
    : `${found} The repair of ${count(refused, 'row')} was rejected.`;
}

function openBackup({ plan, log }: JobServices, given: string | boolean | undefined): Promise<Backup> {
  const name = `${plan.name}-pruned-${new Date().toISOString().replace(/[-:]|\..*/g, '')}`;
  const declared = Object.assign(
    {},
    jobSettings,
    ...plan.sinks.map(({ connector }) => connector.jobSettings),
  ) as typeof jobSettings;
  const values = Object.assign({}, plan.config, ...plan.sinks.map(({ config }) => config)) as typeof plan.config;
  return ExportFolder.open(
    path.resolve(String(given ?? name)),
    { format: 'json', job: name, origin: { declared, values } },
    log,
  );
}

function describeExtras(targets: readonly ExtraResult[], isPruned: boolean): string[] {
  const rows = targets.map((own) => [own.name, ...EXTRA_COUNTS.map((key) => own[key] ?? '')]);
  const lines = targets.flatMap(
    ({ name, extra, pruned, doubts, examples, asymmetric = 0, withoutSource = 0, withoutTarget = 0 }) => {
      const left = `${name}: the graph has ${count(extra - pruned, 'row')} that no entry has.`;
      const spared = 'Those that were written meanwhile, or that a mirror has yet to delete, are spared.';
      const advice = !isPruned ? 'Add --repair --prune to remove them.' : doubts.length === 0 ? spared : '';
      return [
        ...examples.map(({ key, detail }) => `${name} ${key}: ${detail}.`),
        ...(extra > pruned ? [`${left} ${advice}`.trim()] : []),
        ...(asymmetric > 0
          ? [
              `${name}: the two directions of ${count(asymmetric, 'edge')} differ. Write those edges again, or delete them.`,
            ]
          : []),
        ...(withoutSource + withoutTarget > 0
          ? [
              `${name}: ${count(withoutSource, 'edge')} without a source vertex, and ${withoutTarget} without a target. Check prefix and policy.`,
            ]
          : []),
      ];
    },
  );
  return ['', table(['tag or edge', ...EXTRA_COUNTS], rows), ...lines];
}
