import type { Command } from './command.ts';
import { dryRun } from './dry-run.ts';
import { reload } from './commands/reload.ts';

const COMMON: [string, string][] = [
  ['-c, --config JOB', 'Names the job as Exchange does. With no command, runs it.'],
  ['--set KEY=VALUE', 'Overrides a setting: --set tags.0.path=x.csv. May be repeated.'],
  ['--allow-unknown-keys', 'Warns of a key that is not a setting, instead of refusing the job.'],
  ['-h, --help', "Prints this. Beside -c, -h is Exchange's --hive, which is not needed."],
  ['--version', 'Prints the version.'],
];

const EXCHANGE: [string, string][] = [
  ['-D, --dry', dryRun.doc],
  ['-r, --reload PATH', reload.doc],
  ['-v -p NAME=PATH,...', "Takes each entry's path for a name, and looks it up here."],
];

export function helpText(commands: readonly Command[]): string {
  const own = commands.flatMap(({ name, operand, doc, flags }): [string, string][] => [
    [`${name} ${operand}`, doc],
    ...Object.entries(flags).map(([flag, { value, doc }]): [string, string] => [`  --${flag} ${value ?? ''}`, doc]),
  ]);
  const width = Math.max(...[...own, ...COMMON, ...EXCHANGE].map(([left]) => left.length));
  const lines = (rows: [string, string][]): string =>
    rows.map(([left, right]) => `  ${left.padEnd(width)}  ${right}`).join('\n');
  return `Usage: nebula-connect COMMAND JOB [OPTION...]

Loads data into NebulaGraph through Kafka.

Commands:
${lines(own)}

Options:
${lines(COMMON)}

Exchange's options (docs/how-to/exchange.md has those of the SST generator too):
${lines(EXCHANGE)}

Exit status: 0 done; 1 failed; 2 bad job or usage; 3 done, with rejected rows or (verify) differences.`;
}
