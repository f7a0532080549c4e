import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { onTestFinished } from 'vitest';
import { cli, start } from './cli.ts';
import { unique } from './space.ts';

/** A folder that is removed when the test ends. */
export function scratch(files: Record<string, string | Uint8Array> = {}) {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'nebula-connect-'));
  onTestFinished(() => fs.rmSync(folder, { recursive: true, force: true }));
  const write = (name: string, content: string | Uint8Array) => {
    fs.mkdirSync(path.dirname(path.join(folder, name)), { recursive: true });
    fs.writeFileSync(path.join(folder, name), content);
    return path.join(folder, name);
  };
  for (const [name, content] of Object.entries(files)) write(name, content);
  return { folder, write };
}

/** A job with a name of its own. `body` is the rest of its file, from line 2 on; `files` lie beside it. */
export function createJob(
  space: { name: string; address: string },
  body: string,
  files: Record<string, string | Uint8Array> = {},
) {
  const name = unique('job');
  const { folder, write } = scratch(files);
  const nebula = `nebula { address.graph: ["${space.address}"], user: root, pswd: nebula, space: ${space.name} }`;
  const head = `name: ${name}, kafka.sessionTimeout: 15s, kafka.sessionTimeout: \${?SESSION_TIMEOUT}, ${nebula}`;
  const rewrite = (text: string) => write('job.conf', `${head}\n${text}\n`);
  const file = rewrite(body);
  return {
    name,
    file,
    folder,
    write,
    rewrite,
    group: `connect-${name}-sink`,
    deadLetterTopic: `${name}-dead-letters`,
    /** `run --json`, to its end. */
    run: (...args: string[]) => cli(['run', file, '--json', ...args]),
    /** The same in the background. Its group lets go of it soon after a kill, and so also after a long stall. */
    start: (...args: string[]) => start(['run', file, '--json', ...args], { env: { SESSION_TIMEOUT: '4s' } }),
    command: (command: string, ...args: string[]) => cli([...command.split(' '), file, ...args]),
  };
}
