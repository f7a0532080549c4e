import { connectors } from '../../../connectors/index.ts';
import { ConnectError, messageOf, Problems, warnOnce } from '../../api/index.ts';
import { count } from '../../text/index.ts';
import { Access } from '../../job/access.ts';
import { Plugins } from '../../job/connect/plugins.ts';
import { masked } from '../../job/connect/secrets.ts';
import { splitJob } from '../../job/connect/submit.ts';
import { jobText } from '../../job/load.ts';
import { type EntryFindings, inspect } from '../../runtime/preflight/inspection.ts';
import { aclProblems } from '../../runtime/preflight/job-acls.ts';
import type { JobServices } from '../../runtime/job-services.ts';
import { bySink, isPublished, topicsLabel } from '../../runtime/plan.ts';
import { type Command, Exit, type Invocation } from '../command.ts';
import { withJob } from '../open-job.ts';

const SHOWN_REJECTIONS = 5;
const SHOWN_CHARACTERS = 2000;

export const check: Command = {
  name: 'check',
  operand: 'JOB',
  doc: 'Tries every connection, source and mapping, and shows sample statements. Writes nothing.',
  flags: {
    scan: { doc: 'Also tries metad and each storaged, which verify --extra and export read from.' },
    json: { doc: 'Prints the findings as one JSON object, with the connectors that the job compiles to.' },
  },
  run: (invocation) =>
    withJob(invocation, async (services) => {
      const { problems: found, entries } = await inspect(services, undefined, invocation.signal);
      const problems = [...found, ...(await aclProblems(services, invocation.signal))];
      if (found.length === 0) problems.push(...(await scanProblems(services, invocation)));
      for (const own of bySink(services.plan.entries)) {
        const all = services.plan.entries
          .filter(({ sink }) => sink.name === own[0].sink.name)
          .map(({ target }) => target);
        for (const warning of own[0].sink.connector.review?.(all) ?? []) warnOnce(invocation.terminal, warning);
      }
      const { json } = invocation.flags;
      if (json) invocation.terminal.printJson(report(invocation, services.plan.name, problems, entries));
      else for (const findings of entries) invocation.terminal.print(`${describe(findings)}\n`);
      if (problems.length > 0) throw new Problems(problems);
      const rejected = entries.reduce((sum, { rejections }) => sum + rejections.length, 0);
      const caveat = rejected > 0 ? `, but would reject ${count(rejected, 'sampled row')}` : '';
      if (!json) invocation.terminal.print(`Job ${services.plan.name} is ready to run${caveat}.`);
      return rejected > 0 ? Exit.rejected : Exit.done;
    }),
};

async function scanProblems(services: JobServices, { flags, signal }: Invocation): Promise<Error[]> {
  for (const [entry] of bySink(services.plan.entries)) {
    const sink = services.sinkOf(entry);
    try {
      if (flags.scan || sink.expectsScan) await sink.scan?.(entry.target, signal);
    } catch (error) {
      if (error instanceof ConnectError) return [error];
      throw error;
    }
  }
  return [];
}

function report(
  { operand, overrides, flags }: Invocation,
  job: string,
  problems: readonly Error[],
  entries: readonly EntryFindings[],
): object {
  const plugins = new Plugins(connectors);
  const text = { ...jobText(operand), overrides, paths: flags.variable ? String(flags.param) : undefined };
  return {
    job,
    connectors: splitJob(text, plugins, Access.full(process.env)).connectors.map(({ name, config }) => ({
      name,
      config: masked(config, plugins),
    })),
    entries: entries.map(({ entry, ...findings }) => ({ id: entry.id, name: entry.target.name, ...findings })),
    errors: problems.map(messageOf),
  };
}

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
