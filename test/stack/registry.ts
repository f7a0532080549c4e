import { readdirSync } from 'node:fs';
import { classPathOf, java } from './java.ts';
import { freePort } from './ports.ts';
import { launch, run, untilUsable } from './processes.ts';
import type { Service } from './service.ts';

/** Apicurio Registry, in memory, through its copy of Confluent's API. */
export const registry: Service = {
  name: 'registry',
  variables: ['SCHEMA_REGISTRY_URL'],
  async start(folder) {
    await run(folder, 'unpack', ['tar', '-xzf', await classPathOf('registry')]);
    const jar = readdirSync(folder).find((name) => name.endsWith('-runner.jar')) as string;
    const port = await freePort();
    const url = `http://127.0.0.1:${port}/apis/ccompat/v6`;
    const options = ['-Dquarkus.http.host=127.0.0.1', `-Dquarkus.http.port=${port}`];
    const server = await launch(folder, 'registry', [...java(jar, 256), ...options, 'io.quarkus.runner.GeneratedMain']);
    await untilUsable([server], async () => {
      const { ok, status } = await fetch(`${url}/subjects`, { signal: AbortSignal.timeout(10_000) });
      if (!ok) throw new Error(`HTTP ${status}`);
    });
    return { SCHEMA_REGISTRY_URL: url };
  },
};
