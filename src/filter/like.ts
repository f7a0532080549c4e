const ANY_RUN = -1;
const ANY_ONE = -2;

export interface LikePattern {
  /** The bytes to match, with negative numbers for `%` and `_`. */
  readonly steps: readonly number[];
  readonly anyCase: boolean;
}

/** Compiles a pattern. Returns `undefined` if the escape character precedes anything other than `%`, `_` or itself. */
export function likePattern(text: string, escape: string, anyCase: boolean): LikePattern | undefined {
  const steps: number[] = [];
  const characters = [...text];
  for (let i = 0; i < characters.length; i++) {
    const escaped = characters[i] === escape;
    if (escaped && !['%', '_', escape].includes(characters[++i])) return undefined;
    if (!escaped && (characters[i] === '%' || characters[i] === '_'))
      steps.push(characters[i] === '%' ? ANY_RUN : ANY_ONE);
    else steps.push(...Buffer.from(anyCase ? lowerCase(characters[i]) : characters[i]));
  }
  return { steps, anyCase };
}

/** The Greek sigma has two lower-case forms, and the neighboring letters decide which form a capital sigma gets. */
function lowerCase(text: string): string {
  return text.toLowerCase().replaceAll('ς', 'σ');
}

/** The match backtracks only to the latest `%`, so the work is at most the cell's length times the pattern's length. */
export function isLike({ steps, anyCase }: LikePattern, bytes: Buffer, start: number, end: number): boolean {
  if (anyCase && !isAscii(bytes, start, end)) {
    const lower = Buffer.from(lowerCase(bytes.toString('utf8', start, end)));
    return isLike({ steps, anyCase: false }, lower, 0, lower.length);
  }
  let step = 0;
  let retryStep = -1;
  let retryAt = start;
  for (let at = start; at < end;) {
    const byte = anyCase && bytes[at] >= 0x41 && bytes[at] <= 0x5a ? bytes[at] | 0x20 : bytes[at];
    const wanted = step < steps.length ? steps[step] : NaN;
    if (wanted === ANY_RUN) {
      retryStep = ++step;
      retryAt = at;
      if (step === steps.length) return true;
    } else if (wanted === byte || wanted === ANY_ONE) {
      at = wanted === byte ? at + 1 : afterCharacter(bytes, at, end);
      step++;
    } else {
      if (retryStep < 0) return false;
      step = retryStep;
      at = retryAt = afterCharacter(bytes, retryAt, end);
    }
  }
  while (steps[step] === ANY_RUN) step++;
  return step === steps.length;
}

function afterCharacter(bytes: Buffer, at: number, end: number): number {
  for (at++; at < end && (bytes[at] & 0xc0) === 0x80;) at++;
  return at;
}

function isAscii(bytes: Buffer, start: number, end: number): boolean {
  for (let at = start; at < end; at++) if (bytes[at] >= 0x80) return false;
  return true;
}
