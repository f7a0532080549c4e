export function positive(flag: string, text: string): number {
  if (!/^[1-9]\d{0,8}$/.test(text))
    throw new Error(`--${flag} is "${text}", but it takes numbers from 1 to 999999999.`);
  return Number(text);
}

/** The sizes of `--rows`, smallest first. */
export function sizesOf(text: string): number[] {
  return [...new Set(text.split(',').map((size) => positive('rows', size)))].sort((a, b) => a - b);
}

/** The cases of `--only`, in the order of `known`. */
export function chosen<Name extends string>(only: string | undefined, known: readonly Name[]): Name[] {
  const names = only?.split(',') ?? known;
  const unknown = names.find((name) => !known.includes(name as Name));
  if (unknown !== undefined) throw new Error(`--only names "${unknown}", but the cases are ${known.join(', ')}.`);
  return known.filter((name) => names.includes(name));
}
