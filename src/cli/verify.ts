import { count, JobError, listed } from '../api/index.ts';
import { isSubscribed } from '../runtime/plan.ts';
import { countsOf } from '../runtime/tally.ts';
import { type EntryVerdict, verifyJob } from '../runtime/verify/verify.ts';
import { type Command, Exit } from './command.ts';
import { withJob } from './open-job.ts';
import { table } from './table.ts';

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
    json: { doc: 'Prints the counts and examples as one JSON object.' },
  },
  async run(invocation) {
    const { terminal, flags, signal } = invocation;
    const options = { fraction: fractionOf(String(flags.sample ?? 1)), repair: flags.repair === true };
    return withJob(invocation, async (services) => {
      const skipped = services.plan.entries.filter(isSubscribed).map(({ id }) => id);
      if (skipped.length === services.plan.entries.length) {
        throw new JobError("verify reads files and tables, and this job has only other producers' topics.");
      }
      if (skipped.length > 0)
        terminal.warn(`Not verified, since their rows are in other producers' topics: ${listed(skipped)}.`);
      const entries = await verifyJob(services, options, signal);
      const total = Object.fromEntries(COUNTS.map((key) => [key, entries.reduce((sum, entry) => sum + entry[key], 0)]));
      const differing = total.missing + total.different;
      const refused = countsOf(
        services.plan.entries.map((entry) => services.tally(entry)),
        true,
      ).rejected;
      if (flags.json)
        terminal.printJson({ job: services.plan.name, sample: options.fraction, ...total, skipped, entries });
      else
        terminal.print(
          [...describe(entries, options.repair), conclusion(differing, options.repair, refused)].join('\n'),
        );
      return differing === 0 || (options.repair && refused === 0) ? Exit.done : Exit.rejected;
    });
  },
};

function fractionOf(text: string): number {
  const fraction = text.endsWith('%') ? Number(text.slice(0, -1)) / 100 : Number(text);
  if (fraction > 0 && fraction <= 1) return fraction;
  throw new JobError('--sample takes a fraction above 0 and up to 1, such as 0.01 or 1%.');
}

function describe(entries: readonly EntryVerdict[], repair: boolean): string[] {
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
