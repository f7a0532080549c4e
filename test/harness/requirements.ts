// What some tests need beyond Node, Java and Maven. Such a test is skipped when it is missing, and its title says why.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { describe, it } from 'vitest';
import { canKillDaemons } from './daemons.ts';

/** What this commit stored has to open in every later one. */
export const RELEASED = '7b2a5aa';
/** Sample files that are not part of the repository. */
export const SHARED = fileURLToPath(new URL('../../../shared', import.meta.url));

const { env } = process;

/** The path of the first of these programs that is installed. */
export function findProgram(...names: string[]): string | undefined {
  const folders = (env.PATH ?? '').split(path.delimiter);
  return names.flatMap((name) => folders.map((folder) => path.join(folder, name))).find(fs.existsSync);
}

export const browserPath = env.CHROMIUM ?? findProgram('chromium', 'chromium-browser', 'google-chrome');

/** `.ci/run` installs these. It sets `REQUIRE_TOOLS`, with which a missing one fails the tests instead. */
const TOOLS = {
  rocksdb: ["RocksDB's sst_dump and ldb", () => findProgram('sst_dump') && findProgram('ldb')],
  chromium: ['Chromium', () => browserPath],
  git: ['git', () => findProgram('git')],
  prlimit: ['prlimit', () => findProgram('prlimit')],
} as const;

const git = (...args: string[]) => spawnSync('git', args, { cwd: import.meta.dirname }).status === 0;

export const REQUIREMENTS = {
  ...TOOLS,
  history: ['the released commit in git', () => git('cat-file', '-e', RELEASED)],
  samples: ['the sample files in ../shared', () => fs.existsSync(SHARED)],
  realGraph: ['a real NebulaGraph', () => !env.NEBULA_STAND_IN],
  standIn: ['the graphd stand-in', () => env.NEBULA_STAND_IN],
  daemons: ['a real NebulaGraph that may be restarted', () => canKillDaemons],
  storageOutage: [
    'the graphd stand-in, or a server that may be restarted',
    () => env.NEBULA_STAND_IN || canKillDaemons,
  ],
  registry: ['a schema registry', () => env.SCHEMA_REGISTRY_URL],
  compat: ['the servers of npm run test:compat', () => env.COMPAT_KAFKA],
  long: ['npm run test:long', () => env.LONG_TESTS],
  linux: ['Linux', () => process.platform === 'linux'],
  notRoot: ['a user other than root', () => process.getuid?.() !== 0],
} as const;

/** vitest's `describe` and `it` for tests that need all of these: `needs('chromium').it('draws the page', …)`. */
export function needs(...names: (keyof typeof REQUIREMENTS)[]) {
  const missing = names.filter((name) => !REQUIREMENTS[name][1]());
  const tool = missing.find((name) => name in TOOLS);
  if (tool !== undefined && env.REQUIRE_TOOLS) {
    throw new Error(`These tests need ${REQUIREMENTS[tool][0]}, and REQUIRE_TOOLS forbids skipping them. Install it.`);
  }
  return onlyIf(missing.length === 0, missing.map((name) => REQUIREMENTS[name][0]).join(' and '));
}

/** The same for a condition that only one file has. `what` completes the words "this test needs". */
export function onlyIf(condition: unknown, what: string): { describe: typeof describe; it: typeof it } {
  if (condition) return { describe, it };
  const explained =
    (declare) =>
    (title: string, ...rest: unknown[]) =>
      declare(`${title} [needs ${what}]`, ...rest);
  const skipping = (api) => Object.assign(explained(api.skip), { each: (cases) => explained(api.skip.each(cases)) });
  return { describe: skipping(describe), it: skipping(it) };
}
