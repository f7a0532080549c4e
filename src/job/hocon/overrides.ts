import { JobError } from '../../api/errors.ts';
import { excerpt } from '../../text/wording.ts';
import type { Includes } from './includes.ts';
import { parseValue } from './parser.ts';
import { Scanner } from './scanner.ts';
import type { Layers, Node, ObjectNode } from './tree.ts';
import { errorAt, type Origin } from './values.ts';

const ORIGIN: Origin = { file: '--set', line: 0 };
const QUOTED = /"[^"\\]*(?:\\.[^"\\]*)*"/sy;

/** Adds one `key=value` of the command line as the latest definition of its key. */
export function applyOverride(root: ObjectNode, argument: string, includes: Includes): void {
  const equals = keyLength(argument);
  const key = commandLine(argument.slice(0, equals));
  const path = equals < argument.length ? key.path() : [];
  if (path.length === 0 || key.next !== '') {
    throw errorAt(ORIGIN, 'an argument is not of the form key=value. Write it like --set tags.0.path=x.csv.');
  }
  const value = valueOf(argument.slice(equals + 1), path, includes);
  const below = root.fields.get(path[0]) ?? [];
  root.fields.set(path[0], [...below, overriding(below, path, 1, value)]);
}

/**
 * Returns the layer that sets `path` to `value`. The layer belongs at the place that the first `depth` keys lead to.
 */
export function overriding(below: Layers, path: readonly string[], depth: number, value: Node): Node {
  return depth === path.length ? value : { kind: 'patch', origin: ORIGIN, below, path, depth, value };
}

function valueOf(text: string, path: readonly string[], includes: Includes): Node {
  if (!/^[[{]/.test(text) && (text === '' || quotedEnd(text, 0) !== text.length)) {
    return { kind: 'string', origin: ORIGIN, text };
  }
  try {
    return parseValue(commandLine(text), includes, { path, depth: path.length });
  } catch (error) {
    if (!(error instanceof JobError)) throw error;
    // A --set has no line number, so the message names the key to show which one is wrong.
    throw new JobError(
      `${error.message} The value of ${excerpt(path.join('.'))} is read as HOCON, since it starts with [, { or ". ` +
        `Plain text that starts so needs double quotes that reach past the shell: --set 'key="[text"'.`,
    );
  }
}

/** Returns the length of the text before the first `=` that is outside double quotes. */
function keyLength(argument: string): number {
  let at = 0;
  while (at < argument.length && argument[at] !== '=') {
    at = argument[at] === '"' ? (quotedEnd(argument, at) ?? argument.length) : at + 1;
  }
  return at;
}

function quotedEnd(text: string, start: number): number | undefined {
  QUOTED.lastIndex = start;
  return QUOTED.test(text) ? QUOTED.lastIndex : undefined;
}

function commandLine(text: string): Scanner {
  return new Scanner(text, ORIGIN.file, { commandLine: true });
}
