import { parseArgs } from 'node:util';
import { didYouMean, JobError, quote } from '../api/index.ts';
import type { Command, Invocation } from './command.ts';

export type Request =
  | { readonly kind: 'help'; readonly command?: Command }
  | { readonly kind: 'version' }
  | ({ readonly kind: 'command'; readonly command: Command } & Pick<Invocation, 'operand' | 'overrides' | 'flags'>);

const SEE_HELP = 'See nebula-connect --help.';

const GLOBAL = {
  config: { type: 'string', short: 'c' },
  set: { type: 'string' },
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean' },
} as const;

/** Throws a `JobError`. It repeats no argument that could be a password. */
export function parseArguments(args: string[], commands: readonly Command[]): Request {
  const flagTypes = commands.flatMap(({ flags }) =>
    Object.entries(flags).map(([name, { value }]) => [name, { type: value ? 'string' : 'boolean' }] as const),
  );
  const options: Record<string, { type: 'string' | 'boolean' }> = { ...Object.fromEntries(flagTypes), ...GLOBAL };
  const { tokens, positionals, values } = parseArgs({ args, options, strict: false, tokens: true });
  const given = tokens.filter((token) => token.kind === 'option');
  const named = commands.find(({ name }) => name.split(' ').every((word, index) => positionals[index] === word));
  if (values.version) return { kind: 'version' };
  if (values.help || positionals[0] === 'help') return { kind: 'help', command: named };

  // Exchange has no commands: `-c JOB` alone runs the job.
  const command = named ?? (positionals.length === 0 && values.config !== undefined ? commands[0] : undefined);
  if (command === undefined) throw unknownCommand(positionals[0], commands);
  const allowed = [...Object.keys(GLOBAL), ...Object.keys(command.flags)];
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
  const operands = [
    ...positionals.slice(named?.name.split(' ').length),
    ...(values.config ? [String(values.config)] : []),
  ];
  if (operands.length !== 1) {
    throw new JobError(`${command.name} takes one ${command.operand}, and was given ${operands.length}. ${SEE_HELP}`);
  }
  const overrides = given.filter(({ name }) => name === 'set').map(({ value }) => value ?? '');
  return { kind: 'command', command, operand: operands[0], overrides, flags: values };
}

function unknownCommand(word: string | undefined, commands: readonly Command[]): JobError {
  const names = commands.map(({ name }) => name);
  if (word === undefined) return new JobError(`Give a command: ${names.join(', ')}. ${SEE_HELP}`);
  const longer = names.filter((name) => name.startsWith(`${word} `));
  const hint = longer.length > 0 ? ` Use ${longer.join(' or ')}.` : didYouMean(word, names);
  return new JobError(`There is no command ${quote(word)}.${hint} ${SEE_HELP}`);
}
