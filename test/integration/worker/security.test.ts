import fs from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import path from 'node:path';
import { text } from 'node:stream/consumers';
import { describe, expect, it } from 'vitest';
import { createAuthority } from '../../harness/certificates.ts';
import { cli, endWithTest } from '../../harness/cli.ts';
import { scratch } from '../../harness/job.ts';
import { readTopic } from '../../harness/kafka.ts';
import { launchWorker } from '../../harness/worker.ts';
import { sharedWorker } from './rig.ts';

const SECRET = 'c0rrect-horse';
const rig = sharedWorker(['TAG t(n int)'], { env: { GRAPH_SECRET: SECRET, OTHER_SECRET: SECRET } });

/** Without `fetch`, which keeps some headers to itself and takes no certificates. */
function statusOf(url: string, options: https.RequestOptions = {}) {
  return new Promise<number | undefined>((resolve, reject) => {
    const request = (url.startsWith('https') ? https : http).request(url, { agent: false, ...options }, (response) => {
      void text(response).then(() => resolve(response.statusCode));
    });
    request.on('error', reject).end();
  });
}

describe('the API', () => {
  it('will not listen beyond loopback without credentials', async () => {
    const { status, stderr } = await cli(['worker', '--set', 'api.listen=0.0.0.0:0']);
    expect([status, JSON.parse(stderr).message]).toEqual([
      2,
      expect.stringMatching(/no credentials.*CONNECT_API_PASSWORD/),
    ]);
  });

  it('takes no change from a page of another site, and no request under a strange host name', async () => {
    const pause = (headers: Record<string, string>) =>
      statusOf(`${rig.worker.url}/connectors/none/pause`, { method: 'PUT', headers });
    const refused = [
      { Origin: 'https://example.com' },
      { Origin: 'null' },
      { 'Sec-Fetch-Site': 'same-site' },
      { Host: 'example.com' },
    ];
    expect(await Promise.all(refused.map((headers) => pause(headers as never)))).toEqual([403, 403, 403, 403]);
    const admitted = [{}, { Origin: rig.worker.url }, { 'Sec-Fetch-Site': 'same-origin' }, { Host: 'localhost:8083' }];
    expect(await Promise.all(admitted.map((headers) => pause(headers as never)))).toEqual([404, 404, 404, 404]);
    expect(await statusOf(`${rig.worker.url}/connectors`, { headers: { Host: 'example.com' } })).toBe(403);
  });

  it('refuses a body of more than 1 MiB, and one that is not JSON without repeating it', async () => {
    expect((await rig.worker.api('POST /jobs', '#'.repeat(2 ** 20 + 1))).status).toBe(413);
    const broken = await rig.worker.api('POST /connectors', `{"pswd": ${SECRET}}`, {
      'Content-Type': 'application/json',
    });
    expect([broken.status, broken.text.includes('c0rrect')]).toEqual([400, false]);
  });

  it('asks for a client certificate and a login over TLS, except of a probe', async () => {
    const { folder, write } = scratch();
    const authority = createAuthority(folder);
    const [server, client, stranger] = [
      authority.issue('server'),
      authority.issue('client'),
      createAuthority(folder, 'other').issue('stranger'),
    ];
    const env = {
      CONNECT_API_PASSWORD: `\${file:${write('password', `${SECRET}\n`)}}`,
      CONNECT_API_TLS_CERT_FILE: server.certFile,
      CONNECT_API_TLS_KEY_FILE: server.keyFile,
      CONNECT_API_TLS_CA_FILE: authority.caFile,
    };
    const { url } = endWithTest(await launchWorker({ env }));
    const ask = (route: string, who?: { cert: string; key: string }, auth?: string) =>
      statusOf(url + route, { ca: authority.ca, cert: who?.cert, key: who?.key, auth });
    const login = `admin:${SECRET}`;
    expect(await ask('/health/live')).toBe(200);
    expect([await ask('/metrics', undefined, login), await ask('/metrics', stranger, login).catch(() => 403)]).toEqual([
      403, 403,
    ]);
    expect([
      await ask('/metrics', client),
      await ask('/', client, 'admin:wrong'),
      await ask('/metrics', client, login),
    ]).toEqual([401, 401, 200]);
  });
});

describe('a config from the API', () => {
  const refusal = async (more: Record<string, string>) => {
    const { name, config } = rig.sink('t', more);
    const { status, body } = await rig.worker.api('POST /connectors', { name, config });
    return status === 400 ? body.message : status;
  };

  it('reads only the variables and folders that the operator allowed', async () => {
    const outside = path.join(rig.root, 'outside');
    fs.writeFileSync(outside, `password=${SECRET}`);
    fs.symlinkSync(rig.root, path.join(rig.allowed, 'link'));
    expect(await refusal({ 'nebula.pswd': '${env:OTHER_SECRET}' })).toMatch(/^nebula\.pswd: .* allow\.env/);
    for (const file of [outside, '../outside', 'link/outside']) {
      expect(await refusal({ 'nebula.pswd': `\${file:${file}:password}` })).toMatch(/^nebula\.pswd: .* allow\.paths/);
    }
    for (const key of ['nebula.tls.caFile', 'nebula.error.output', 'spillFolder', 'directory']) {
      expect(await refusal({ [key]: outside })).toMatch(new RegExp(`^${key}: .* allow\\.paths`));
    }
    const submit = async (entries: string) => (await rig.worker.api('POST /jobs', rig.job(entries).text)).body.message;
    expect(await submit(`tags: [{ name: t, type.source: csv, path: "file://${outside}", vertex: _c0 }]`)).toMatch(
      /path: .* allow\.paths/,
    );
    expect(await submit(`include "${outside}"`)).toMatch(/^job:3: .*include/);
    expect(await submit('tags: [{ name: ${OTHER_SECRET} }]')).toMatch(/^job:3: \$\{OTHER_SECRET\}/);
  });

  it("reaches neither another Kafka with the worker's login, nor the workers' own topics", async () => {
    expect(await refusal({ 'kafka.brokers': '127.0.0.1:1' })).toMatch(
      /^kafka\.brokers: a connector reaches Kafka as its worker does/,
    );
    for (const key of ['topics', 'errors.deadletterqueue.topic.name']) {
      expect(await refusal({ [key]: `${rig.worker.group}-configs` })).toMatch(/is the workers' own/);
    }
  });

  it('shows no secret in a reply, a log or a metric, and stores none that a placeholder gave', async () => {
    rig.write('secrets.properties', `# comment\ngraph.password = ${SECRET}\n`);
    const literal = rig.sink('t', { 'nebula.pswd': `${SECRET}!` });
    const provided = rig.sink('t', {
      'nebula.pswd': '${file:secrets.properties:graph.password}',
      topics: '${env:GRAPH_SECRET}',
    });
    const { api } = rig.worker;
    const replies = [
      await api('PUT /connector-plugins/NebulaSink/config/validate', { ...literal.config, 'nebula.password': SECRET }),
    ];
    replies.push(
      await api('POST /connectors', {
        name: 'x',
        config: { ...provided.config, 'tags.0.batch': '${env:GRAPH_SECRET}' },
      }),
    );
    expect(replies[1].body.message).toContain('not "${env:GRAPH_SECRET}"');
    for (const { name, config } of [literal, provided]) {
      replies.push(await api('POST /connectors', { name, config }));
      await rig.worker.settles(name, 'FAILED');
      for (const route of ['', '/config', '/tasks', '/status', '/offsets'])
        replies.push(await api(`GET /connectors/${name}${route}`));
    }
    for (const route of ['/connectors?expand=info&expand=status', '/jobs', '/metrics'])
      replies.push(await api(`GET ${route}`));
    expect(
      [...replies.map((reply) => reply.text), rig.worker.output.stderr].filter((own) => own.includes(SECRET)),
    ).toEqual([]);

    const shown = (await api(`GET /connectors/${literal.name}/config`)).body;
    expect(shown['nebula.pswd']).toBe('[hidden]');
    await api(`PUT /connectors/${literal.name}/config`, { ...shown, 'tags.0.batch': '5' });
    const stored = async (topic: string) =>
      (await readTopic(`${rig.worker.group}-${topic}`))
        .filter(({ value }) => value?.includes(SECRET))
        .map(({ key }) => String(key));
    expect([await stored('configs'), await stored('status')]).toEqual([
      [`config ${literal.name}`, `config ${literal.name}`],
      [],
    ]);
  });
});
