import { existsSync, linkSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { identify, isAlive, kill, launchedIn } from './processes.ts';
import { envFile, stackFolder, type Service, type Variables } from './service.ts';

export function folderOf(service: Service): string {
  return join(stackFolder, service.name);
}

function variablesFile(service: Service): string {
  return join(folderOf(service), 'variables.json');
}

export function markUsable(service: Service, variables: Variables): void {
  replaceFile(variablesFile(service), JSON.stringify(variables));
}

/** The service's variables, if the stack started it, it became usable, and all its processes are still there. */
export function running(service: Service): Variables | undefined {
  const processes = launchedIn(folderOf(service));
  if (processes.length === 0 || !processes.every(isAlive) || !existsSync(variablesFile(service))) return undefined;
  return JSON.parse(readFileSync(variablesFile(service), 'utf8'));
}

/** Ends the service's processes and tells whether there were any. Its data is never used again, hence SIGKILL. */
export async function end(service: Service): Promise<boolean> {
  const alive = launchedIn(folderOf(service)).filter(isAlive);
  await Promise.all(alive.map(kill));
  return alive.length > 0;
}

/** The environment's variables for the service, unless they only repeat those of the one that the stack runs. */
export function given(service: Service): Variables | undefined {
  const set = service.variables.filter((name) => process.env[name]);
  const own = running(service);
  if (set.every((name) => process.env[name] === own?.[name])) return undefined;
  return Object.fromEntries(set.map((name) => [name, process.env[name]!]));
}

/** Writes `.stack/env` with those of the services that are given or running, or removes it if none is. */
export function publish(services: Service[]): void {
  const lines = services.flatMap((service) => {
    const variables = given(service) ?? running(service) ?? {};
    if (!service.variables.every((name) => name in variables)) return [];
    return Object.entries(variables).map(([name, value]) => `${name}=${value}\n`);
  });
  if (lines.length > 0) replaceFile(envFile, lines.join(''));
  else rmSync(envFile, { force: true });
}

function replaceFile(path: string, text: string): void {
  writeFileSync(`${path}.new`, text);
  renameSync(`${path}.new`, path);
}

/** Holds the stack until this process exits, or a second start would clear away a service that is half up. */
export async function lockStack(): Promise<void> {
  mkdirSync(stackFolder, { recursive: true });
  const lock = join(stackFolder, 'lock');
  // Linked into place, so that nobody reads a lock whose owner is not written yet.
  const claim = `${lock}.${process.pid}`;
  for (let told = false; ;) {
    writeFileSync(claim, JSON.stringify(identify(process.pid)));
    try {
      linkSync(claim, lock);
      process.once('exit', () => rmSync(lock, { force: true }));
      return;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
    } finally {
      rmSync(claim);
    }

    let owner;
    try {
      owner = JSON.parse(readFileSync(lock, 'utf8'));
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'ENOENT') continue;
      if (!(error instanceof SyntaxError)) throw error;
    }
    if (!owner || !isAlive(owner)) {
      rmSync(lock, { force: true });
      continue;
    }
    if (!told) console.log(`Waiting for process ${owner.pid}, which is starting or stopping the stack.`);
    told = true;
    await sleep(200);
  }
}
