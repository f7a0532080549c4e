import { execFile } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { unique } from '../harness/space.ts';
import { connect, type Graph } from '../stack/graphd/client.ts';
import { repository } from '../stack/service.ts';
import { needs } from '../harness/requirements.ts';

const read = (...parts: string[]) => fs.readFileSync(path.join(...parts), 'utf8');
const { version } = JSON.parse(read(repository, 'package.json'));

/** With an empty cache, npm downloads every development dependency. */
const timeout = 600_000;

const { describe } = needs('git');
const space = unique('package');
let outside: string;
let clone: string;
let tarball: string;
let graph: Graph;

/** As in a user's shell: nothing of the enclosing npm command or of this checkout, and compilers that fail. */
async function run(cwd: string, command: string, ...args: string[]): Promise<string> {
  const enclosing = /^(npm_(package_|lifecycle_|config_(local_)?prefix$)|NODE_PATH$|NODE_ENV$|GIT_(DIR|INDEX_FILE)$)/;
  const searched = (process.env.PATH as string).split(path.delimiter);
  const env = {
    ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !enclosing.test(name))),
    PATH: searched.filter((folder) => !folder.startsWith(path.join(repository, 'node_modules'))).join(path.delimiter),
    CC: 'false',
    CXX: 'false',
    NEBULA_PASSWORD: 'nebula',
    npm_config_prefer_offline: 'true',
    npm_config_audit: 'false',
    npm_config_update_notifier: 'false',
  };
  return (await promisify(execFile)(command, args, { cwd, env })).stdout;
}

beforeAll(async () => {
  outside = fs.mkdtempSync(path.join(os.tmpdir(), 'nebula-connect package '));
  // A copy of the working tree, so that uncommitted work counts and the bundle that other tests run is left alone.
  clone = path.join(outside, 'clone');
  const built = ['.git', '.stack', 'dist', 'node_modules'];
  fs.cpSync(repository, clone, { recursive: true, filter: (file) => !built.includes(path.basename(file)) });
  const git = (...args: string[]) =>
    run(clone, 'git', '-c', 'user.name=test', '-c', 'user.email=test@localhost', '-c', 'commit.gpgsign=false', ...args);
  await git('init', '--quiet');
  await git('add', '--all');
  await git('commit', '--quiet', '--no-verify', '--message', 'The working tree');
  await run(clone, 'npm', 'pack', '--pack-destination', outside);
  tarball = path.join(outside, `nebula-connect-${version}.tgz`);

  graph = await connect(process.env.NEBULA_ADDRESS as string);
  const job = ['config/planets.conf', '--set', `nebula.space=${space}`];
  await run(clone, process.execPath, 'dist/nebula-connect.js', 'schema', ...job, '--apply');
  await graph.query(`USE ${space}`);
}, timeout);

afterAll(async () => {
  fs.rmSync(outside, { recursive: true, force: true });
  await graph?.query(`DROP SPACE IF EXISTS ${space}`).then(graph.close);
});

describe('the package', { timeout }, () => {
  it.each([
    ['npm pack', 'into a project'],
    ['npm pack', 'globally'],
    ['a git URL', 'into a project'],
    ['a git URL', 'globally'],
  ])('installs from %s %s with no compiler, and loads its example there', async (from, where) => {
    const home = fs.mkdtempSync(path.join(outside, 'home-'));
    const source = from === 'npm pack' ? tarball : `git+${pathToFileURL(clone)}`;
    const global = where === 'globally';
    if (!global) fs.writeFileSync(path.join(home, 'package.json'), '{}');
    await run(home, 'npm', 'install', source, ...(global ? ['--global', '--prefix', home] : []));

    const command = path.join(home, global ? 'bin' : 'node_modules/.bin', 'nebula-connect');
    const installed = path.join(home, global ? 'lib' : '', 'node_modules/nebula-connect');
    expect(await run(home, command, '--version')).toBe(`${version}\n`);
    await graph.query('DELETE VERTEX "Mars"');
    const job = [
      path.join(installed, 'config/planets.conf'),
      '--set',
      `name=${space}`,
      '--set',
      `nebula.space=${space}`,
    ];
    expect(JSON.parse(await run(home, command, 'run', ...job, '--json'))).toMatchObject({ written: 26 });
    expect(await graph.query('FETCH PROP ON planet "Mars" YIELD planet.radius AS km')).toEqual([{ km: 3390n }]);
  });

  it('holds the bundle, the examples, the manual and the licence, and no source', async () => {
    const files = (await run(outside, 'tar', '-tzf', tarball)).trim().split('\n');
    const top = new Set(files.map((file) => file.split('/')[1]).filter((name) => !name.endsWith('.md')));
    expect(top).toEqual(new Set(['LICENSE', 'config', 'dist', 'docs', 'package.json']));
  });

  it('carries the notices of the code in its bundle', async () => {
    const bundle = read(clone, 'dist/nebula-connect.js');
    const included = new Set(bundle.match(/(?<=^\/\/ .*node_modules\/)(@[^/]+\/)?[^/]+/gm));
    expect(new Set(bundle.match(/(?<=^== )\S+/gm))).toEqual(included);
    expect(bundle).toContain(read(clone, 'stubs/node_modules/node-int64/LICENSE').trim());
    expect(bundle).toContain('software developed at The Apache Software Foundation');
  });

  it.each(['package-lock.json', 'stubs/package-lock.json'])('names no registry in %s', (file) => {
    const locked = Object.entries<{ resolved?: string }>(JSON.parse(read(repository, file)).packages);
    expect(locked.filter(([, { resolved }]) => resolved !== undefined).map(([name]) => name)).toEqual([]);
  });
});
