import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { repository, stackFolder } from '../stack/service.ts';
import { RELEASED } from './requirements.ts';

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
