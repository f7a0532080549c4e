import { mkdirSync, rmSync } from 'node:fs';
import type { Service, Variables } from './service.ts';
import { chosenServices, services } from './services.ts';
import { end, folderOf, given, lockStack, markUsable, publish, running } from './state.ts';

const provided = new Map<Service, Promise<Variables>>();

function provide(service: Service): Promise<Variables> {
  if (!provided.has(service)) provided.set(service, findOrStart(service));
  return provided.get(service)!;
}

async function findOrStart(service: Service): Promise<Variables> {
  const outside = given(service);
  if (outside) {
    const missing = service.variables.filter((name) => !(name in outside));
    if (missing.length > 0)
      throw new Error(`${Object.keys(outside).join(', ')} is set, but not ${missing.join(', ')}.`);
    report(service, 'taken from the environment', outside);
    return outside;
  }

  let variables = running(service);
  if (variables) {
    report(service, 'already running', variables);
  } else {
    const began = Date.now();
    variables = await startAfresh(service);
    report(service, `started in ${((Date.now() - began) / 1000).toFixed(1)} s`, variables);
  }
  if (service.caveat) console.log(`${service.name}: ${service.caveat}`);
  return variables;
}

async function startAfresh(service: Service): Promise<Variables> {
  const needed = await Promise.all(
    (service.needs ?? []).map((other) =>
      provide(other).catch(() => Promise.reject(new Error(`It needs ${other.name}, which did not start.`))),
    ),
  );
  const folder = folderOf(service);
  await end(service);
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder);
  try {
    const variables = await service.start(folder, Object.assign({}, ...needed));
    markUsable(service, variables);
    // At once, so that a quick service can be used while a slow one is still starting.
    publish(services);
    return variables;
  } catch (error) {
    await end(service);
    throw error;
  }
}

function report(service: Service, how: string, variables: Variables): void {
  const pairs = Object.entries(variables).map(([name, value]) => `${name}=${value}`);
  console.log(`${service.name}: ${how}, ${pairs.join(' ')}`);
}

const chosen = chosenServices().filter(({ name, onRequest }) => !onRequest || process.argv.includes(name));
await lockStack();
await Promise.allSettled(chosen.map(provide));
publish(services);

for (const [service, outcome] of provided) {
  await outcome.catch((error: Error) => {
    console.error(`\n${service.name}: ${error.message}`);
    console.error(`Fix that and run "npm run stack" again, or set ${service.variables.join(' and ')} to use your own.`);
    process.exitCode = 1;
  });
}
