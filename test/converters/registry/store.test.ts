import { describe, expect, it, onTestFinished } from 'vitest';
import { BadRecordError, FatalError, JobError, RetriableError, textSchema } from '../../../src/api/index.ts';
import { rowSchema } from '../../../src/formats/avro/schema.ts';
import type { RegistryConfig } from '../../../src/converters/registry/settings.ts';
import { RegistrySchemaStore } from '../../../src/converters/registry/store.ts';
import { createAuthority } from '../../harness/certificates.ts';
import { framed } from '../../harness/debezium.ts';
import { scratch } from '../../harness/job.ts';
import { never, quiet } from '../../harness/kafka.ts';
import { answer, type Fault, startRegistryDouble } from '../../harness/registry-double.ts';

const SCHEMA = rowSchema(textSchema(['a']));
const prefix = (id: number) => framed(id, Buffer.of());

function open(url: string, more: Record<string, string | number> = {}) {
  const entries = Object.entries({ timeout: 30_000, ...more }).map(([key, value]) => [
    `kafka.schemaRegistry.${key}`,
    value,
  ]);
  const store = new RegistrySchemaStore(url, Object.fromEntries(entries) as RegistryConfig, {
    directory: '.',
    log: quiet,
  });
  onTestFinished(() => store.close());
  return store;
}

const failure = (work: Promise<unknown>) =>
  work.then(
    () => new Error('It did not fail.'),
    (error: Error) => error,
  );

describe('against a double of the schema registry', () => {
  it('a schema is registered once, under the topic, with no request about compatibility', async () => {
    const double = await startRegistryDouble();
    const store = open(double.url);
    expect([await store.register('j.t', SCHEMA, never), await store.register('j.t', SCHEMA, never)]).toEqual([
      prefix(1),
      prefix(1),
    ]);
    expect(double.requests).toEqual([
      'POST /subjects/j.t-value',
      'POST /subjects/j.t-value/versions',
      'POST /subjects/j.t-value',
    ]);
    expect(await store.lookUp(prefix(1), never)).toEqual(SCHEMA);
  });

  it.each<[string, Fault]>([
    ['a server error', answer(500, { error_code: 50001, message: 'Error in the backend data store' })],
    ['a rate limit', answer(429, '')],
    ["a proxy's own 404", answer(404, 'default backend')],
    ['a 404 with another code', answer(404, { error_code: 404 })],
    ['a maintenance page', answer(200, '<html>')],
    ['a cut connection', (response) => response.destroy()],
    [
      'half an answer',
      (response) => response.writeHead(200, { 'content-length': 99 }).write('{"sch', () => response.destroy()),
    ],
    ['an answer that never ends', (response) => response.writeHead(200).write('{')],
    ['silence', () => {}],
  ])('%s is retried by a task, and reported by a check', async (_, fault) => {
    const double = await startRegistryDouble();
    const store = open(double.url, { timeout: 200 });
    double.faults.push(fault);
    expect(await failure(store.probe(never))).toBeInstanceOf(RetriableError);
    double.faults.push(fault, fault);
    expect(await store.register('t', SCHEMA, never)).toEqual(prefix(1));
    double.faults.push(fault);
    expect(await store.lookUp(prefix(1), never)).toEqual(SCHEMA);
  });

  it('a record is bad only for a schema that is definitely missing or in an unknown language', async () => {
    const double = await startRegistryDouble();
    double.stored.push(
      { subject: 'a', schema: 'syntax = "proto3";', schemaType: 'XML' },
      { subject: 'b', schema: '"X"', references: [{ name: 'X', subject: 'gone', version: 1 }] },
    );
    const errors = await Promise.all(
      [1, 2, 3, 2 ** 32 - 1].map((id) => failure(open(double.url).lookUp(prefix(id), never))),
    );
    expect(errors.map((error) => error instanceof BadRecordError && error.reason)).toEqual([
      'unusable schema',
      'unknown schema',
      'unknown schema',
      'unknown schema',
    ]);
  });

  it("a schema that the subject's compatibility level forbids is fatal", async () => {
    const double = await startRegistryDouble();
    double.outage = answer(409, { error_code: 409, message: 'Incompatible' });
    const error = await failure(open(double.url).register('t', SCHEMA, never));
    expect([error instanceof FatalError, error.message]).toEqual([
      true,
      expect.stringMatching(/t-value.*Incompatible.*another topic/),
    ]);
  });

  it('a conflict with another task that registers the same schema is tried again', async () => {
    const double = await startRegistryDouble();
    double.faults.push(answer(404, { error_code: 40401 }), answer(409, { error_code: 409, message: 'already exists' }));
    expect(await open(double.url).register('t', SCHEMA, never)).toEqual(prefix(1));
  });

  it('a user who may not list subjects is let start', async () => {
    const double = await startRegistryDouble();
    double.faults.push(answer(403, { error_code: 40301 }), answer(401, {}));
    await open(double.url).probe(never);
    expect(await failure(open(double.url).probe(never))).toBeInstanceOf(FatalError);
  });

  it('a schema is asked for with its subject, and without it only if that does not lead to it', async () => {
    const double = await startRegistryDouble();
    const store = open(double.url);
    await store.register('other', SCHEMA, never);
    const [missing, forbidden] = [answer(404, { error_code: 40403 }), answer(403, { error_code: 40301 })];
    const lookUp = (...faults: Fault[]) => (
      double.faults.push(...faults),
      store.lookUp(prefix(1), never, 'a b&-value')
    );
    double.subjects.length = 0;
    expect([await lookUp(), await lookUp(missing), await lookUp(forbidden)]).toEqual([SCHEMA, SCHEMA, SCHEMA]);
    expect(double.subjects).toEqual(['a b&-value', 'a b&-value', null, 'a b&-value', null]);
    // A schema that we may not see is not known to be missing.
    expect(await failure(lookUp(missing, forbidden))).toBeInstanceOf(FatalError);
    expect(await failure(lookUp(missing, missing))).toBeInstanceOf(BadRecordError);
  });

  it("a Protobuf schema comes with its references, which are looked up in the schema's own context", async () => {
    const double = await startRegistryDouble();
    double.stored.push(
      {
        subject: ':.east:t-value',
        schema: 'main',
        schemaType: 'PROTOBUF',
        references: [{ subject: 'user', version: 1 }],
      },
      { subject: 'user', schema: 'wrong', schemaType: 'PROTOBUF' },
      { subject: ':.east:user', schema: 'right', schemaType: 'PROTOBUF' },
    );
    expect(await open(double.url).lookUp(prefix(1), never)).toMatchObject({ text: 'main', references: ['right'] });
  });

  it('references that go round in a circle are fetched once', async () => {
    const double = await startRegistryDouble();
    double.stored.push({ subject: 'a/b', schema: '"X"', references: [{ name: 'X', subject: 'a/b', version: 1 }] });
    await open(double.url).lookUp(prefix(1), never);
    expect(double.requests).toEqual(['GET /schemas/ids/1', 'GET /subjects/a%2Fb/versions/1']);
  });

  it('a wrong password is fatal, and no message shows a password', async () => {
    const double = await startRegistryDouble({ login: 'ann:p:é' });
    await open(double.url, { user: 'ann', password: 'p:é' }).probe(never);
    const store = open(double.url, { user: 'ann', password: 'hunter2' });
    const refused = await failure(store.lookUp(prefix(1), never));
    expect(refused).toBeInstanceOf(FatalError);
    expect(refused.message).toMatch(/HTTP 401.*kafka\.schemaRegistry\.user/);
    double.faults.push(answer(500, { message: 'cannot check hunter2' }));
    expect(refused.message + (await failure(store.probe(never))).message).not.toContain('hunter2');
  });

  it.each<[string, Fault]>([
    ['a redirect, which is not followed,', (response) => response.writeHead(307, { location: '/subjects' }).end()],
    ['an answer of more than 8 MiB', answer(200, ' '.repeat(9 << 20))],
  ])('%s is fatal', async (_, fault) => {
    const double = await startRegistryDouble();
    double.faults.push(fault);
    expect(await failure(open(double.url).lookUp(prefix(1), never))).toBeInstanceOf(FatalError);
    expect(double.requests).toHaveLength(1);
  });

  it('a task that is told to stop does not wait for an answer', async () => {
    const double = await startRegistryDouble();
    const stop = new AbortController();
    double.outage = () => stop.abort();
    expect((await failure(open(double.url).lookUp(prefix(1), stop.signal))).name).toBe('AbortError');
  });

  it('TLS checks the certificates of both sides', async () => {
    const authority = createAuthority(scratch().folder);
    const { certFile, keyFile } = authority.issue('client', { password: 'sesame' });
    const { url } = await startRegistryDouble({ tls: { ...authority.issue('server'), requestCert: true } });
    const good = { caFile: authority.caFile, certFile, keyFile, keyPassword: 'sesame' };
    const refusal = (settings: Record<string, string>) => failure(open(url, settings).probe(never));

    await open(url, good).probe(never);
    expect(await refusal({ ...good, caFile: certFile })).toBeInstanceOf(FatalError);
    expect(await refusal({ ...good, serverName: 'other.test' })).toBeInstanceOf(FatalError);
    expect(await refusal({ caFile: good.caFile })).toBeInstanceOf(FatalError);
    expect(await refusal({ ...good, keyPassword: 'other' })).toBeInstanceOf(JobError);
  });
});
