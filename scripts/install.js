// Installs what a fresh clone lacks. It uses nothing but Node, since it runs before anything is installed.
import { execSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('..', import.meta.url));

/** Runs `npm ci` in a folder unless what is installed there is as new as its lock file. */
export function install(folder, flags = '') {
  const cwd = path.join(root, folder);
  const changed = (file) => fs.statSync(path.join(cwd, file), { throwIfNoEntry: false })?.mtimeMs ?? 0;
  if (changed('node_modules/.package-lock.json') + 2000 >= changed('package-lock.json')) return;
  // An enclosing npm command passes its own folder and mode on through the environment.
  const inherited = /^npm_config_(global|location|(global_|local_)?prefix|dry_run|omit|package_lock)$/i;
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !inherited.test(name)));
  execSync(`npm ci --include=dev --no-audit --no-fund ${flags}`, { cwd, env, stdio: ['ignore', 2, 2] });
}

if (process.argv[1] === fileURLToPath(import.meta.url)) install('.', '--ignore-scripts');
