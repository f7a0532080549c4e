import { execFileSync, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { repository, stackFolder } from '../stack/service.ts';

/** What this commit stored has to open in every later one. */
const RELEASED = '7b2a5aa';

/** False in a copy of the project that has no history, where the tests that need it are skipped. */
export const hasReleased = spawnSync('git', ['cat-file', '-e', RELEASED], { cwd: repository }).status === 0;

/** Builds the released commit once, and gives the path of its command. */
export function releasedBundle(): string {
  const folder = path.join(stackFolder, `released-${RELEASED}`);
  if (!fs.existsSync(folder)) {
    const draft = fs.mkdtempSync(`${folder}.`);
    const archive = execFileSync('git', ['archive', RELEASED], { cwd: repository, maxBuffer: 2 ** 28 });
    execFileSync('tar', ['-x'], { cwd: draft, input: archive });
    execFileSync('npm', ['run', '--silent', 'build'], { cwd: draft, stdio: 'pipe' });
    // Another test file may have built it meanwhile.
    if (fs.existsSync(folder)) fs.rmSync(draft, { recursive: true });
    else fs.renameSync(draft, folder);
  }
  return path.join(folder, 'dist/nebula-connect.js');
}
