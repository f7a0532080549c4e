// The commands and variables of docker/compose.yaml, with the stack's servers and a registry double in place of its own.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { describe, expect, it, onTestFinished } from 'vitest';
import { compareWithMooc } from '../demo/compare.ts';
import { compose, deployment, pathOf, serviceVariables } from '../docker/files.ts';
import { createAuthority } from '../harness/certificates.ts';
import { cli, endWithTest, until } from '../harness/cli.ts';
import { scratch } from '../harness/job.ts';
import { startRegistryDouble } from '../harness/registry-double.ts';
import { unique } from '../harness/space.ts';
import { launchWorker } from '../harness/worker.ts';
import { connect } from '../stack/graphd/client.ts';
import { freePort } from '../stack/ports.ts';

const ACTIONS = 500;
const node = (args: string[], env = {}) => promisify(execFile)(process.execPath, args, { env });
const health = (path: string, pid: number | undefined, env = {}) =>
  node([pathOf('docker/health.js'), path, String(pid)], env).then(
    () => 'healthy',
    ({ stdout }) => stdout,
  );

describe('the Compose file', () => {
  it('loads the demo, answers every probe, stops on SIGTERM, and can do it all again', async () => {
    const { folder } = scratch();
    await node(['--import', 'tsx', pathOf('docker/demo/generate.ts'), folder, String(ACTIONS)]);
    const space = unique('compose');
    const registry = await startRegistryDouble();
    const graph = await connect(process.env.NEBULA_ADDRESS as string);
    onTestFinished(async () => {
      await graph.query(`DROP SPACE IF EXISTS ${space}`);
      await graph.close();
    });
    const here = {
      KAFKA_BROKERS: process.env.KAFKA_BROKERS,
      NEBULA_ADDRESS: process.env.NEBULA_ADDRESS,
      CONNECT_KAFKA_SCHEMA_REGISTRY_URL: registry.url,
      CONNECT_API_LISTEN: '127.0.0.1:0',
      NEBULA_SPACE: space,
      TMPDIR: scratch().folder,
    };
    const service = (name: string) => ({
      args: compose.services[name].command.map((word: string) => word.replace('/demo', folder)) as string[],
      env: { ...serviceVariables(name), ...here },
    });
    const [{ startupProbe, livenessProbe, readinessProbe }] = deployment.template.spec.containers;
    const probes = [startupProbe, livenessProbe, readinessProbe].map(({ httpGet }) => httpGet.path);

    for (let time = 0; time < 2; time++) {
      const [schema, { args, env }] = [service('schema'), service('worker')];
      expect(await cli(schema.args, schema)).toMatchObject({ status: 0 });
      const worker = endWithTest(await launchWorker({ group: space, args: args.slice(1), env }));
      await worker.ready();
      await worker.settles(`${space}-sink`, 'RUNNING');
      for (const path of probes) expect((await worker.api(`GET ${path}`)).status).toBe(200);
      const ask = (path: string) =>
        health(path, worker.child.pid, { CONNECT_API_LISTEN: worker.address.replace('127.0.0.1', '0.0.0.0') });
      expect(await ask(compose.services.worker.healthcheck.test.at(-1))).toBe('healthy');
      expect(await ask('/nothing')).toBe('/nothing answered 404.\n');

      if (time === 0) {
        await graph.query(`USE ${space}`);
        await until(() => compareWithMooc(graph, { actions: ACTIONS }));
        expect(registry.stored).toHaveLength(3);
      }
      const { status, stderr } = await worker.stop();
      expect([status, stderr]).toEqual([0, expect.not.stringContaining('"ERROR"')]);
    }
  });
});

describe("the image's health check", () => {
  it('reaches a worker that has TLS and a login, and fails when nothing listens', async () => {
    const { certFile, keyFile } = createAuthority(scratch().folder).issue('worker', { names: 'DNS:connect.example' });
    const args = ['--set', `api.tls.certFile=${certFile}`, '--set', `api.tls.keyFile=${keyFile}`];
    const { child, address } = endWithTest(await launchWorker({ args, env: { CONNECT_API_PASSWORD: 'secret' } }));
    const ask = (listen: string) => health('/health/live', child.pid, { CONNECT_API_LISTEN: listen });
    expect(await ask(address)).toBe('healthy');
    expect(await ask(`127.0.0.1:${await freePort()}`)).toMatch(/cannot be reached.*ECONNREFUSED/);
  });

  it('passes a process that is not a worker', async () => {
    const env = { CONNECT_API_LISTEN: `127.0.0.1:${await freePort()}` };
    expect(await health('/health/live', process.pid, env)).toBe('healthy');
  });
});
