import { count, Problems } from '../api/index.ts';
import { type EntryFindings, inspect } from '../runtime/inspection.ts';
import { isPublished, topicsLabel } from '../runtime/plan.ts';
import { type Command, Exit } from './command.ts';
import { withJob } from './open-job.ts';

const SHOWN_REJECTIONS = 5;
const SHOWN_CHARACTERS = 2000;

export const check: Command = {
  name: 'check',
  operand: 'JOB',
  doc: 'Tries every connection, source and mapping, and shows sample statements. Writes nothing.',
  flags: {},
  run: (invocation) =>
    withJob(invocation, async (services) => {
      const { problems, entries } = await inspect(services, undefined, invocation.signal);
      for (const findings of entries) invocation.terminal.print(`${describe(findings)}\n`);
      if (problems.length > 0) throw new Problems(problems);
      const rejected = entries.reduce((sum, { rejections }) => sum + rejections.length, 0);
      const caveat = rejected > 0 ? `, but would reject ${count(rejected, 'sampled row')}` : '';
      invocation.terminal.print(`Job ${services.plan.name} is ready to run${caveat}.`);
      return rejected > 0 ? Exit.rejected : Exit.done;
    }),
};

function describe({ entry, splits, sampled, filtered, rejections, statements }: EntryFindings): string {
  const more = rejections.length - SHOWN_REJECTIONS;
  const parts = count(splits, isPublished(entry) ? 'split' : 'partition');
  const others = filtered > 0 ? ` and ${filtered.toLocaleString('en-US')} filtered` : '';
  return [
    `${entry.target.place}: ${parts}, ${count(sampled, 'row')} sampled${others}, ${topicsLabel(entry)}`,
    ...statements.map((text) => (text.length > SHOWN_CHARACTERS ? `${text.slice(0, SHOWN_CHARACTERS)}…` : text)),
    ...rejections.slice(0, SHOWN_REJECTIONS).map((message) => `would reject ${message}`),
    ...(more > 0 ? [`and ${more} more`] : []),
  ].join('\n  ');
}
