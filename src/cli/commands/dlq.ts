import { count } from '../../text/index.ts';
import { PendingDeadLetters } from '../../runtime/dead-letters/pending.ts';
import { replayDeadLetters } from '../../runtime/dead-letters/replay.ts';
import { countsOf } from '../../runtime/entry-counters.ts';
import { type Command, Exit } from '../command.ts';
import { deadLetterJson } from '../dead-letter-files.ts';
import { withJob } from '../open-job.ts';

const EXAMPLES = 5;

export const dlqList: Command = {
  name: 'dlq list',
  operand: 'JOB',
  doc: 'Shows the open dead letters, grouped by reason, with where they came from.',
  flags: { json: { doc: 'Prints every one as a line of JSON instead.' } },
  run: (invocation) =>
    withJob(invocation, async (services) => {
      const { terminal, flags, signal } = invocation;
      const groups = new Map<string, { total: number; examples: string[] }>();
      for await (const deadLetter of (await PendingDeadLetters.open(services, signal)).distinct(signal)) {
        if (flags.json) await terminal.stream(`${JSON.stringify(deadLetterJson(deadLetter))}\n`);
        const title = `${deadLetter.entry}: ${deadLetter.reason}${deadLetter.column === undefined ? '' : ` in column ${deadLetter.column}`}`;
        const group = groups.get(title) ?? { total: 0, examples: [] };
        groups.set(title, group);
        if (++group.total <= EXAMPLES) group.examples.push(deadLetter.message);
      }
      if (flags.json) return Exit.done;
      for (const [title, { total, examples }] of [...groups].sort(([, a], [, b]) => b.total - a.total)) {
        const more = total > EXAMPLES ? [`and ${(total - EXAMPLES).toLocaleString('en-US')} more`] : [];
        terminal.print(`${[`${title} (${count(total, 'row')})`, ...examples, ...more].join('\n  ')}\n`);
      }
      const total = [...groups.values()].reduce((sum, group) => sum + group.total, 0);
      terminal.print(`${count(total, 'open dead letter')} in topic ${services.deadLetters.topic}.`);
      return Exit.done;
    }),
};

export const dlqReplay: Command = {
  name: 'dlq replay',
  operand: 'JOB',
  doc: 'Sends the open dead letters through again, except where a newer record has the same key.',
  flags: { json: { doc: 'Prints the counts as one JSON object.' } },
  run: (invocation) =>
    // A dead letter that fails again must be stored again, even if the job's error tolerance is lower.
    withJob({ ...invocation, overrides: [...invocation.overrides, 'errors.tolerance=all'] }, async (services) => {
      const { terminal, flags, signal } = invocation;
      const { superseded, left } = await replayDeadLetters(services, signal);
      const { written, deleted, filtered, rejected } = countsOf(
        services.plan.entries.map((entry) => services.counters(entry)),
        true,
      );
      const counts = {
        written,
        deleted,
        filtered,
        superseded,
        rejected,
        left: [...left.values()].reduce((a, b) => a + b, 0),
      };
      for (const [cause, letters] of left)
        terminal.warn(`Left open: ${count(letters, 'dead letter')}, because ${cause}.`);
      if (flags.json) terminal.printJson(counts);
      else
        terminal.print(
          `${Object.entries(counts)
            .map(([name, amount]) => `${amount.toLocaleString('en-US')} ${name}`)
            .join(', ')}.`,
        );
      return counts.rejected + counts.left > 0 ? Exit.rejected : Exit.done;
    }),
};

export const dlqClear: Command = {
  name: 'dlq clear',
  operand: 'JOB',
  doc: 'Closes the open dead letters, so that list and replay skip them. They stay in their topic.',
  flags: {},
  run: (invocation) =>
    withJob(invocation, async (services) => {
      await (await PendingDeadLetters.open(services, invocation.signal)).clear(invocation.signal);
      invocation.terminal.print(`Topic ${services.deadLetters.topic} has no open dead letters.`);
      return Exit.done;
    }),
};
