import type { Command } from './command.ts';

const COMMON: [string, string][] = [
  ['-c, --config JOB', 'Names the job as Exchange does. With no command, runs it.'],
  ['--set KEY=VALUE', 'Overrides a setting: --set tags.0.path=x.csv. May be repeated.'],
  ['-h, --help', 'Prints this.'],
  ['--version', 'Prints the version.'],
];

export function helpText(commands: readonly Command[]): string {
  const own = commands.flatMap(({ name, operand, doc, flags }): [string, string][] => [
    [`${name} ${operand}`, doc],
    ...Object.entries(flags).map(([flag, { value, doc }]): [string, string] => [`  --${flag} ${value ?? ''}`, doc]),
  ]);
  const width = Math.max(...[...own, ...COMMON].map(([left]) => left.length));
  const lines = (rows: [string, string][]): string =>
    rows.map(([left, right]) => `  ${left.padEnd(width)}  ${right}`).join('\n');
  return `Usage: nebula-connect COMMAND JOB [OPTION...]

Loads data into NebulaGraph through Kafka.

Commands:
${lines(own)}

Options:
${lines(COMMON)}

Exit status: 0 done; 1 failed; 2 bad job or usage; 3 done, with rejected rows or (verify) differences.`;
}
