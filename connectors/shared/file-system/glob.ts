import { JobError } from '../../../src/api/index.ts';
import { quote } from '../../../src/text/index.ts';

const MAX_ALTERNATIVES = 10_000;

/** `*`, or a test of one character. */
type Token = '*' | ((character: string) => boolean);

export function hasWildcard(pattern: string): boolean {
  return /[*?[{\\]/.test(pattern);
}

/** The patterns that `{a,b}` stands for. Groups may nest and hold `/`; a brace with no partner is ordinary text. */
export function expandBraces(pattern: string): string[] {
  const done = new Set<string>();
  const pending = [pattern];
  let made = 0;
  for (let next = pending.pop(); next !== undefined; next = pending.pop()) {
    const marks = innermostGroup(next);
    if (marks === undefined) done.add(next);
    else {
      const [before, after] = [next.slice(0, marks[0]), next.slice(marks[marks.length - 1] + 1)];
      for (let i = marks.length - 1; i > 0; i--) pending.push(before + next.slice(marks[i - 1] + 1, marks[i]) + after);
      made += marks.length - 2;
    }
    if (made >= MAX_ALTERNATIVES) {
      throw new JobError(`path ${quote(pattern)} has more than ${MAX_ALTERNATIVES} alternatives in braces. Use *.`);
    }
  }
  return [...done];
}

/** Finds the first group that closes. Gives the positions of its opening brace, its commas and its closing brace. */
function innermostGroup(pattern: string): number[] | undefined {
  let marks: number[] | undefined;
  for (let i = 0; i < pattern.length; i++) {
    if (pattern[i] === '\\') i++;
    else if (pattern[i] === '{') marks = [i];
    else if (pattern[i] === ',') marks?.push(i);
    else if (pattern[i] === '}' && marks !== undefined) return [...marks, i];
  }
  return undefined;
}

/** A test of one name against `*`, `?`, `[a-z]`, `[!a-z]` and `\` escapes, in time that is at worst quadratic. */
export function nameMatcher(pattern: string): (name: string) => boolean {
  const tokens = Array.from(pattern.matchAll(/\\(.)|\[([!^]?)(.[^\]]*)\]|./gsu), tokenOf);
  return (name) => {
    const characters = [...name];
    let [next, star, resume] = [0, -1, 0];
    for (let at = 0; at < characters.length;) {
      const token = tokens.at(next);
      if (token === '*') [star, resume] = [next++, at];
      else if (token?.(characters[at])) [next, at] = [next + 1, at + 1];
      else if (star >= 0) [next, at] = [star + 1, ++resume];
      else return false;
    }
    return tokens.slice(next).every((token) => token === '*');
  };
}

function tokenOf([whole, escaped, negated, set]: readonly (string | undefined)[]): Token {
  if (whole === '*') return '*';
  if (whole === '?') return () => true;
  if (set === undefined) return (character) => character === (escaped ?? whole);
  const code = (character: string): number => character.codePointAt(0) ?? 0;
  const ranges = Array.from(set.matchAll(/(.)(?:-(.))?/gsu), ([, low, high = low]) => [code(low), code(high)]);
  return (character) => ranges.some(([low, high]) => code(character) >= low && code(character) <= high) === !negated;
}
