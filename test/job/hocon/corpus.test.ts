import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { decodeJobText } from '../../../src/job/hocon/index.ts';
import { read } from './reading.ts';
import { needs, SHARED } from '../../harness/requirements.ts';

/** A test for each `.conf` file in a folder beside the repository, or one skipped test when the folder is absent. */
function eachFile(folder: string, title: string, check: (text: string, path: string) => void): void {
  const root = join(SHARED, folder);
  if (!existsSync(SHARED)) return void needs('samples').it(`each file in ../shared/${folder} ${title}`);
  const names = readdirSync(root, { recursive: true, encoding: 'utf8' }).filter((name) => name.endsWith('.conf'));
  it.each(names)(`%s ${title}`, (name) => {
    const path = join(root, name);
    check(decodeJobText(readFileSync(path), name), path);
  });
}

describe("Lightbend's equivalence files", () => {
  eachFile('formats/hocon', 'equals the JSON beside it', (text, path) => {
    expect(read(text)).toEqual(JSON.parse(readFileSync(join(dirname(path), 'original.json'), 'utf8')));
  });
});

describe("Exchange's job files", () => {
  eachFile('jobs', 'parses', (text) => {
    const env = Object.fromEntries([...text.matchAll(/\$\{(\w+)\}/g)].map(([, name]) => [name, 'x']));
    expect(read(text, { env })).toHaveProperty('nebula.space');
  });
});
