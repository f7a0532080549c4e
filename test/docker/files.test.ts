import fs from 'node:fs';
import { describe, expect, it } from 'vitest';
import { connectors } from '../../connectors/index.ts';
import manifest from '../../package.json' with { type: 'json' };
import type { Settings } from '../../src/api/index.ts';
import { Exit } from '../../src/cli/command.ts';
import { loadJob } from '../../src/job/load.ts';
import { readWorkerConfig, workerSettings } from '../../src/worker/settings.ts';
import { scratch } from '../harness/job.ts';
import {
  backfill,
  compose,
  deployment,
  imageVariables,
  pathOf,
  podVariables,
  resource,
  serviceVariables,
  textOf,
} from './files.ts';

const backfillJob: string = resource('ConfigMap', 'nebula-connect-backfill').data['backfill.conf'];

describe('the image', () => {
  it('has a worker that refuses to start without credentials', () => {
    expect(() => readWorkerConfig([], imageVariables)).toThrow(/0\.0\.0\.0:8083.*CONNECT_API_PASSWORD/);
  });

  it('is built from files that exist and that .dockerignore lets through', () => {
    const admitted = textOf('.dockerignore').match(/(?<=^!).*/gm) ?? [];
    const copied = [...textOf('Dockerfile').matchAll(/^COPY (?!--from)(?:--\S+ )?(.*) \S+$/gm)].flatMap(([, sources]) =>
      sources.split(' '),
    );
    expect(copied).toContain('src');
    expect(admitted.filter((file) => !fs.existsSync(pathOf(file)))).toEqual([]);
    expect(copied.filter((file) => !admitted.some((own) => `${own}/`.startsWith(`${file}/`)))).toEqual([]);
  });
});

describe('the Compose file and the manifests', () => {
  const workers = { Compose: serviceVariables('worker'), Kubernetes: podVariables(deployment) };

  it('set only variables that a setting or a job reads', () => {
    const jobs = backfillJob + textOf('docker/demo/head.conf');
    const read = [
      ...Object.values(workerSettings as Settings).map(({ env }) => env),
      ...((textOf('docs/reference/settings.md') + jobs).match(/(?<=\$\{?\??)[A-Z_]+/g) ?? []),
      'TMPDIR',
    ];
    const set = [...Object.values(workers), serviceVariables('schema'), podVariables(backfill)].flatMap(Object.keys);
    expect(set.filter((name) => !read.includes(name))).toEqual([]);
  });

  it('give a worker settings that it accepts, and send requests to the port that it listens on', () => {
    const [open, guarded] = Object.values(workers).map((variables) => readWorkerConfig([], variables));
    expect(compose.services.worker.ports).toEqual([`127.0.0.1:8083:${open['api.listen'].port}`]);
    const { metadata, spec } = deployment.template;
    const service = resource('Service').spec;
    expect(spec.containers[0].ports).toEqual([
      { name: service.ports[0].targetPort, containerPort: guarded['api.listen'].port },
    ]);
    expect([guarded['api.password'], guarded['api.open']]).toEqual(['api-password', false]);
    expect(metadata.labels).toMatchObject(service.selector);
    expect(backfill.template.metadata.labels).not.toMatchObject(service.selector);
  });

  it('publish ports on 127.0.0.1 alone', () => {
    const ports = Object.values<{ ports?: string[] }>(compose.services).flatMap((service) => service.ports ?? []);
    expect(new Set(ports.map((port) => port.split(':')[0]))).toEqual(new Set(['127.0.0.1']));
  });

  it.each([
    ['worker', deployment],
    ['backfill', backfill],
  ])('run the %s from this release, with the spill folder alone to write to', (_, { template }) => {
    const [{ image, securityContext, volumeMounts }] = template.spec.containers;
    expect([image, securityContext.readOnlyRootFilesystem]).toEqual([`nebula-connect:${manifest.version}`, true]);
    expect(volumeMounts.filter(({ readOnly }: { readOnly?: boolean }) => !readOnly)).toEqual([
      { name: 'spill', mountPath: imageVariables.TMPDIR },
    ]);
  });
});

describe('the backfill', () => {
  it('has a job that compiles with its variables, where its command looks for it', () => {
    const [{ args, volumeMounts }] = backfill.template.spec.containers;
    expect(args).toEqual(['run', `${volumeMounts[0].mountPath}/backfill.conf`]);
    const file = `${scratch({ 'backfill.conf': backfillJob }).folder}/backfill.conf`;
    const { plan, ignored, warnings } = loadJob(file, connectors, { overrides: [], env: podVariables(backfill) });
    expect([plan.entries.length, plan.config['kafka.brokers']]).toEqual([1, [{ host: 'kafka', port: 9092 }]]);
    expect([...ignored, ...warnings]).toEqual([]);
  });

  it('is tried again only after a failure or a stop', () => {
    const [{ action, onExitCodes }] = backfill.podFailurePolicy.rules;
    const final = Object.values(Exit).filter((status) => status !== Exit.done && status !== Exit.failed);
    expect([action, onExitCodes.operator, onExitCodes.values]).toEqual(['FailJob', 'In', final]);
  });
});
