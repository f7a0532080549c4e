import { parseArgs } from 'node:util';
import { JobError } from '../api/index.ts';
import { didYouMean, quote } from '../text/index.ts';
import { GENERATOR_OPTIONS } from '../job/dialects/index.ts';
import type { Command, Invocation } from './command.ts';
import { dryRun } from './dry-run.ts';
import { reload } from './commands/reload.ts';

export type Request =
  | { readonly kind: 'help'; readonly command?: Command }
  | { readonly kind: 'version' }
  | ({ readonly kind: 'command'; readonly command: Command } & Pick<
      Invocation,
      'operand' | 'operands' | 'overrides' | 'flags'
    >);

const SEE_HELP = 'See nebula-connect --help.';

const GLOBAL = {
  config: { type: 'string', short: 'c' },
  set: { type: 'string' },
  help: { type: 'boolean' },
  version: { type: 'boolean' },
  hive: { type: 'boolean', short: 'h' },
} as const;

/** Each of these options is a shorthand for `--set` with the setting of the same name. */
const AS_SETTINGS: readonly string[] = Object.values(GENERATOR_OPTIONS);

/** Options of every command that takes a job. All except the first come from Exchange and the SST generator. */
const FOR_JOBS = {
  'allow-unknown-keys': { type: 'boolean' },
  directly: { type: 'boolean', short: 'd' },
  variable: { type: 'boolean', short: 'v' },
  param: { type: 'string', short: 'p' },
  mapping_file_input: { type: 'string' },
  ...Object.fromEntries(AS_SETTINGS.map((name) => [name, { type: 'string' } as const])),
} as const;

const IN_PLACE_OF_RUN = { dry: { type: 'boolean', short: 'D' }, reload: { type: 'string', short: 'r' } } as const;

/** The SST generator's short options have two letters, so they are replaced by their long names before parsing. */
const LONG_NAMES = new Map(
  Object.entries({ ...GENERATOR_OPTIONS, mi: 'mapping_file_input' }).map(([short, name]) => [`-${short}`, `--${name}`]),
);

/** Throws a `JobError` for invalid arguments. The message never includes an argument that could be a password. */
export function parseArguments(args: string[], commands: readonly Command[]): Request {
  const flagTypes = commands.flatMap(({ flags }) =>
    Object.entries(flags).map(([name, { value }]) => [name, { type: value ? 'string' : 'boolean' }] as const),
  );
  const options: Record<string, { type: 'string' | 'boolean' }> = {
    ...Object.fromEntries(flagTypes),
    ...GLOBAL,
    ...FOR_JOBS,
    ...IN_PLACE_OF_RUN,
  };
  const { tokens, positionals, values } = parseArgs({
    args: args.map((arg) => LONG_NAMES.get(arg) ?? arg),
    options,
    strict: false,
    tokens: true,
  });
  const given = tokens.filter((token) => token.kind === 'option');
  const named = commands.find(({ name }) => name.split(' ').every((word, index) => positionals[index] === word));
  if (values.version) return { kind: 'version' };
  const jobs = given.filter(({ name }) => name === 'config' || name === 'mapping_file_input');
  const asksForHelp = values.help || (jobs.length === 0 && given.some(({ rawName }) => rawName === '-h'));
  if (asksForHelp || positionals[0] === 'help') return { kind: 'help', command: named };

  // Exchange has no commands: `-c JOB` alone runs the job.
  let command = named ?? (positionals.length === 0 && jobs.length > 0 ? commands[0] : undefined);
  if (command === undefined) throw unknownCommand(positionals[0], commands);
  if (command === commands[0] && values.dry !== undefined) command = dryRun;
  else if (command === commands[0] && values.reload !== undefined) command = reload;
  const allowed = Object.keys({ ...GLOBAL, ...(command.operand === 'JOB' && FOR_JOBS), ...command.flags });
  if (command.operand === '[JOB...]') allowed.push('allow-unknown-keys');
  for (const { name, rawName, value } of given) {
    if (!allowed.includes(name)) {
      throw new JobError(
        `${command.name} has no option ${rawName}.${didYouMean(
          rawName,
          allowed.map((own) => `--${own}`),
        )} ${SEE_HELP}`,
      );
    }
    if ((options[name].type === 'string') !== (value !== undefined)) {
      throw new JobError(`${rawName} ${value === undefined ? 'needs a' : 'takes no'} value. ${SEE_HELP}`);
    }
  }
  const operands = [...positionals.slice(named?.name.split(' ').length), ...jobs.flatMap(({ value }) => value || [])];
  if (command.operand === 'JOB FOLDER') {
    if (operands.length !== 2 || jobs.length > 0)
      throw new JobError(`${command.name} takes a JOB and then a FOLDER. ${SEE_HELP}`);
  } else if (operands.length !== 1 && command.operand !== '[JOB...]') {
    throw new JobError(`${command.name} takes one ${command.operand}, and was given ${operands.length}. ${SEE_HELP}`);
  }
  if (values.variable && !values.param) throw new JobError(`-v needs -p name=path,name=path. ${SEE_HELP}`);
  const overrides = given.flatMap(({ name, value = '' }) =>
    name === 'set' ? value : AS_SETTINGS.includes(name) ? `${name}=${JSON.stringify(value)}` : [],
  );
  if (values['allow-unknown-keys']) overrides.push('allowUnknownKeys=true');
  return { kind: 'command', command, operand: operands[0], operands, overrides, flags: values };
}

function unknownCommand(word: string | undefined, commands: readonly Command[]): JobError {
  const names = commands.map(({ name }) => name);
  if (word === undefined) return new JobError(`Give a command: ${names.join(', ')}. ${SEE_HELP}`);
  const longer = names.filter((name) => name.startsWith(`${word} `));
  const hint = longer.length > 0 ? ` Use ${longer.join(' or ')}.` : didYouMean(word, names);
  return new JobError(`There is no command ${quote(word)}.${hint} ${SEE_HELP}`);
}
