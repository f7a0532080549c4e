import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, it } from 'vitest';
import { repository } from '../stack/service.ts';
import { blocksOf, filesIn, rowsOf, textOf } from './markdown.ts';

const pages = ['README.md', 'README.zh-CN.md', ...filesIn('docs', '.md')];
const source = [...filesIn('src', '.ts'), ...filesIn('connectors', '.ts')].map(textOf).join('\n');
const proseOf = (page: string) => textOf(page).replace(/^```[^]*?^```/gm, '');

/** The relative links of a page, as paths from the top of the repository. */
const linksOf = (page: string) =>
  [...proseOf(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].map(([, file, anchor]) => ({
    file: file === '' ? page : path.posix.join(path.posix.dirname(page), file),
    anchor,
  }));

/** As GitHub makes them from headings. */
const anchorsOf = (page: string) =>
  [...proseOf(page).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-'),
  );

describe('the manual', () => {
  it('has no link to a file or a heading that does not exist', () => {
    const broken = pages.flatMap((page) =>
      linksOf(page)
        .filter(
          ({ file, anchor }) =>
            !fs.existsSync(path.join(repository, file)) ||
            (anchor !== undefined && file.endsWith('.md') && !anchorsOf(file).includes(anchor)),
        )
        .map((link) => ({ page, ...link })),
    );
    expect(broken).toEqual([]);
  });

  it('has every page in its index', () => {
    const indexed = new Set([...linksOf('docs/README.md').map(({ file }) => file), 'docs/README.md']);
    expect(filesIn('docs', '.md').filter((page) => !indexed.has(page))).toEqual([]);
  });

  it('has every page that a message or a comment names', () => {
    const named = source.match(/\bdocs\/[\w/-]+\.md/g) ?? [];
    expect(named.length).toBeGreaterThan(10);
    expect(named.filter((page) => !pages.includes(page))).toEqual([]);
  });

  it.each([
    ['README.md', 'README.zh-CN.md'],
    ['docs/getting-started/tutorial.md', 'docs/getting-started/tutorial.zh-CN.md'],
  ])('has the same commands and results in %s and its translation', (english, chinese) => {
    const withoutComments = (page: string) =>
      blocksOf(page).map((block) => ({ ...block, code: block.code.replace(/ +# .*/g, '') }));
    expect(withoutComments(english).length).toBeGreaterThan(2);
    expect(withoutComments(chinese)).toEqual(withoutComments(english));
  });

  it('quotes only real messages in its troubleshooting table', () => {
    const table = textOf('docs/how-to/troubleshooting.md').split(/^(?=\| What you see)/m)[1];
    const quoted = rowsOf(table).flatMap(([seen]) => [...seen.matchAll(/`(.+?)`/g)].map(([, text]) => text));
    expect(quoted.length).toBeGreaterThan(10);
    expect(quoted.filter((text) => !source.includes(text))).toEqual([]);
  });
});

describe('the architecture page', () => {
  it('links to the line that commits an offset', () => {
    const [, file, line] =
      /\[[^\]]*commits an offset\]\(\.\.\/([^#]+)#L(\d+)\)/.exec(textOf('docs/architecture.md')) ?? [];
    const actual =
      textOf(file)
        .split('\n')
        .findIndex((text) => text.includes('generation.commit(')) + 1;
    expect(Number(line), `Change the link in docs/architecture.md to #L${actual}.`).toBe(actual);
  });

  it('says what each package is for', () => {
    const { dependencies, optionalDependencies } = JSON.parse(textOf('package.json'));
    const names = Object.keys({ ...dependencies, ...optionalDependencies });
    expect(names.filter((name) => !textOf('docs/architecture.md').includes(`\`${name}\``))).toEqual([]);
  });
});
