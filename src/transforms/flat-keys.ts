// Connect's flat keys: transforms=a,b; transforms.a.type; transforms.a.predicate=p; predicates=p; predicates.p.type.
import { JobError, Problems, settings as s } from '../api/index.ts';
import { didYouMean, quote } from '../text/index.ts';
import { MAX_TRANSFORMS, parseBlock, type TransformBlock } from './blocks.ts';

/** An error in one key of a flat config. The message starts with the key. */
export class FlatKeyError extends JobError {
  readonly key: string;

  constructor(key: string, problem: string) {
    super(`${key} ${problem}`);
    this.key = key;
  }
}

export function isTransformKey(key: string): boolean {
  return /^(transforms|predicates)(\.|$)/.test(key);
}

/**
 * Converts the transform keys of a connector's config to the value of an entry's `transforms`. As in Connect, the keys
 * of an alias that is not listed are ignored. Throws `Problems` of `FlatKeyError`s.
 */
export function transformBlocks(config: Readonly<Record<string, string>>): TransformBlock[] {
  const problems: FlatKeyError[] = [];
  const report = (key: string, problem: string): void => void problems.push(new FlatKeyError(key, problem));
  const [transforms, predicates] = ['transforms', 'predicates'].map((list) => {
    const aliases = s.listOf(s.text).parse((config[list] ?? '').trim());
    if (aliases.length > MAX_TRANSFORMS)
      throw new Problems([new FlatKeyError(list, `has more than ${MAX_TRANSFORMS} names.`)]);
    if (aliases.includes('') || new Set(aliases).size < aliases.length)
      report(list, 'has a name that is empty, or there twice.');
    return aliases.filter((alias) => alias !== '');
  });
  const under = (list: string, aliases: readonly string[], alias: string): Record<string, string> => {
    const starts = (key: string, own: string): boolean => key.startsWith(`${list}.${own}.`);
    // One alias may be a prefix of another: `a` and `a.b`.
    const longer = aliases.filter((other) => other.startsWith(`${alias}.`));
    const own = Object.entries(config).filter(
      ([key]) => starts(key, alias) && !longer.some((other) => starts(key, other)),
    );
    return Object.fromEntries(own.map(([key, value]) => [key.slice(`${list}.${alias}.`.length), value]));
  };
  const blocks = transforms.map((alias): TransformBlock => {
    const { predicate: given, ...own } = under('transforms', transforms, alias) as Record<string, string | undefined>;
    const name = given?.trim() || undefined;
    const block: Record<string, string | TransformBlock> = { ...(own as Record<string, string>), alias };
    if (name !== undefined && predicates.includes(name)) {
      block.predicate = { type: '', ...under('predicates', predicates, name) };
    } else if (name !== undefined) {
      report(
        `transforms.${alias}.predicate`,
        `is ${quote(name)}, which predicates does not list.${didYouMean(name, predicates)}`,
      );
      delete block.negate;
    }
    parseBlock(block, (key, problem) => {
      if (key === '') report(`transforms.${alias}.type`, `cannot work: ${problem}`);
      else if (name !== undefined && key.startsWith('predicate.'))
        report(
          key.replace('predicate', () => `predicates.${name}`),
          problem,
        );
      else report(`transforms.${alias}.${key}`, problem);
    });
    return block;
  });
  if (problems.length > 0) throw new Problems(problems);
  return blocks;
}
