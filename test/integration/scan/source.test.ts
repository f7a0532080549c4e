// type.source: nebula, and the scan's way to storaged. The space that is read is on a stand-in of the test's own.
import { describe, expect, onTestFinished, test } from 'vitest';
import { until } from '../../harness/cli.ts';
import { createJob } from '../../harness/job.ts';
import { readTopic } from '../../harness/kafka.ts';
import { createSpace } from '../../harness/space.ts';
import { startStandIn } from '../../stack/graphd/server.ts';
import { freePort } from '../../stack/ports.ts';

const ids = (length: number) => [...Array(length).keys()];

async function rig(rows: number, entry = '', top = '') {
  const standIn = await startStandIn({ schemaDelayMs: 0 });
  const [from, to] = [
    await createSpace(['TAG t(n int)'], { address: standIn.address }),
    await createSpace(['TAG t(n int)']),
  ];
  onTestFinished(() => Promise.all([standIn.close(), to.drop()]).then(() => undefined));
  await from.query(`INSERT VERTEX t(n) VALUES ${ids(rows).map((id) => `${id}:(${id})`)}`);
  const job = createJob(
    to,
    `from { address.graph: ["${standIn.address}"], user: root, pswd: nebula, space: ${from.name} }
    ${top}\ntags: [{ name: t, type.source: nebula, vertex: _vid\n${entry} }]`,
  );
  const isCopied = async () => expect(await to.vertices('t')).toEqual(await from.vertices('t'));
  return { standIn, from, to, job, isCopied };
}

describe('a copy from another cluster', () => {
  test('resumes after a kill, and publishes each row once', async () => {
    const { job, to, isCopied } = await rig(400, 'fields: [n]', 'from.scan.batch: 10');
    const slow = job.start('--set', 'from.scan.rate=40');
    await until(async () => expect(await to.count('tag', 't')).toBeGreaterThan(20));
    await slow.stop('SIGKILL');
    const { status, stderr } = await job.run();
    expect([status, stderr, (await readTopic(`${job.name}.t`)).length]).toEqual([
      0,
      expect.stringContaining('resuming in'),
      400,
    ]);
    await isCopied();
  });

  test('is kept in step by a mirror', async () => {
    const { job, from, isCopied } = await rig(10, 'mode: mirror');
    await job.run();
    await from.query('DELETE VERTEX 3; INSERT VERTEX t(n) VALUES 4:(40), 11:(11)');
    const { json, stderr } = await job.run();
    expect([json, stderr.match(/warning.*/g)]).toMatchObject([{ written: 2, deleted: 1, unchanged: 8 }, null]);
    await isCopied();
  });

  test('follows a leader that moves, and waits while no replica answers', async () => {
    const { standIn, job, to, isCopied } = await rig(300, '', 'from.scan { batch: 10, rate: 60 }');
    const [first, second] = [await standIn.addAddress(), await standIn.addAddress()];
    standIn.topology.advertised = [first.address];
    const running = job.start();
    await until(async () => expect(await to.count('tag', 't')).toBeGreaterThan(20));
    await second.stopListening();
    standIn.topology.leader = second.address;
    await running.logged(new RegExp(`Cannot read partition .* is not its leader; ${second.address}`));
    await second.listen();
    expect((await running.ended).json).toMatchObject({ read: 300, written: 300 });
    await isCopied();
  });

  test("never gets the target's password", async () => {
    const { job } = await rig(1);
    expect(await job.command('check', '--set', 'from.pswd=wrong')).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('Check from.user and from.pswd'),
    });
    job.rewrite(
      'from { address.graph: ["127.0.0.1:1"], space: s }, tags: [{ name: t, type.source: nebula, vertex: _vid }]',
    );
    expect(await job.command('check')).toMatchObject({ status: 2, stderr: expect.stringContaining('needs from.user') });
  });
});

test('check names an advertised address that cannot be reached, and a map fixes it', async () => {
  const { standIn, from, job: copy } = await rig(1);
  const [storaged, metad] = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${await freePort()}`];
  const job = createJob(from, 'tags: [{ name: t, type.source: csv, path: a, header: true, vertex: id }]', {
    a: 'id,n\n1,1\n',
  });
  const mapping = (key: string, ...hosts: string[]) => [
    '--set',
    `${key}.address.map=${JSON.stringify(hosts.map((host) => `${host}=${standIn.address}`))}`,
  ];
  const naming = (address: string) => ({
    status: 1,
    stderr: expect.stringContaining(`(${address}: connect ECONNREFUSED`),
  });
  Object.assign(standIn.topology, { advertised: [storaged], meta: metad });
  expect((await job.command('check')).status).toBe(0);
  expect(await job.command('check', '--scan')).toMatchObject(naming(metad));
  expect(await job.command('check', ...mapping('nebula', metad))).toMatchObject(naming(storaged));
  expect(await copy.command('check', ...mapping('from', metad))).toMatchObject(naming(storaged));
  expect((await job.command('check', ...mapping('nebula', metad, storaged))).status).toBe(0);
  expect((await copy.run(...mapping('from', metad, storaged))).json).toMatchObject({ written: 1 });
});
