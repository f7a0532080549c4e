import { readFileSync } from 'node:fs';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { attach, connect, type Graph } from './client.ts';
import { FAULTS } from './fault-answers.ts';
import type { FaultName } from './faults.ts';
import { type StandIn, type StandInOptions, startStandIn } from './server.ts';

const recording = readFileSync(new URL('../../fixtures/nebula/faults.jsonl', import.meta.url), 'utf8')
  .trim()
  .split('\n')
  .map((line) => JSON.parse(line) as { situation: string; code: number; message?: string });

function recorded(situation: string): { code: number; message: string } {
  const found = recording.find((item) => item.situation.startsWith(situation));
  if (!found) throw new Error(`Nothing was recorded for "${situation}".`);
  return { code: found.code, message: found.message ?? '' };
}

let standIn: StandIn;

async function start(options: StandInOptions = {}): Promise<Graph> {
  standIn = await startStandIn({ schemaDelayMs: 0, ...options });
  standIn.query('CREATE SPACE s(partition_num=3, vid_type=FIXED_STRING(16))');
  standIn.query('USE s; CREATE TAG p(age int8); CREATE EDGE e(w int); CREATE TAG INDEX every_p ON p()');
  return open();
}

async function open(address = standIn.address, user?: string, password?: string): Promise<Graph> {
  const graph = await connect(address, user, password);
  await graph.query('USE s');
  return graph;
}

const insert = (age: number, ...ids: string[]) =>
  `INSERT VERTEX p(age) VALUES ${ids.map((id) => `"${id}":(${age})`).join(', ')}`;

function ages(): Record<string, number> {
  const rows = standIn.query('LOOKUP ON p YIELD id(vertex) AS id, p.age AS age');
  return Object.fromEntries(rows.map(({ id, age }) => [id, Number(age)]));
}

afterEach(() => standIn?.close());

describe('the stand-in, in the situations recorded from a real server', () => {
  it('refuses a wrong password and an unknown user', async () => {
    await start();
    await expect(connect(standIn.address, 'root', 'x')).rejects.toMatchObject(recorded('authenticate with a wrong'));
    await expect(connect(standIn.address, 'nobody')).rejects.toMatchObject(recorded('authenticate as an unknown'));
  });

  it('refuses an unknown session, session 0 and a session that has signed out', async () => {
    const graph = await start();
    const asSession = async (id: bigint) => (await attach(standIn.address, id)).execute('YIELD 1');
    expect(await asSession(12345n)).toMatchObject(recorded('execute with a session id that'));
    expect(await asSession(0n)).toMatchObject(recorded('execute with session id 0'));
    await graph.close();
    const { code, message } = recorded('execute after signout');
    expect(await asSession(graph.sessionId)).toMatchObject({
      code,
      message: message.replace(/\d+/g, String(graph.sessionId)),
    });
  });

  it('gives a user what the role allows and no more', async () => {
    await start();
    standIn.query('CREATE USER writer WITH PASSWORD "w"');
    const graph = await connect(standIn.address, 'writer', 'w');
    expect(await graph.execute('USE s')).toMatchObject(recorded('USE of a space in which'));
    standIn.query('GRANT ROLE GUEST ON s TO writer');
    await graph.query('USE s');
    expect(await graph.execute(insert(1, 'a'))).toMatchObject(recorded('INSERT as GUEST'));
    standIn.query('GRANT ROLE USER ON s TO writer');
    for (const { situation } of recording.filter((item) => item.situation.startsWith('as role USER: '))) {
      expect(await graph.execute(situation.replace('as role USER: ', ''))).toMatchObject(recorded(situation));
    }
    standIn.query('DROP USER writer');
    await expect(connect(standIn.address, 'writer', 'w')).rejects.toThrow('User not exist');
  });

  it('refuses a user a 301st session', async () => {
    await start();
    standIn.query('CREATE USER writer WITH PASSWORD "w"');
    const login = () => connect(standIn.address, 'writer', 'w');
    for (let count = 1; count < 300; count++) await login();
    const last = await login();
    await expect(login()).rejects.toMatchObject(recorded('authenticate with 300 sessions'));
    await last.close();
    await login();
  });

  it('takes a request of 4 MiB and not a byte more', async () => {
    const graph = await start();
    const ofBytes = (bytes: number) => graph.execute('YIELD "é"'.padEnd(bytes - 1));
    expect(await ofBytes(4194304)).toMatchObject(recorded('a request of 4194304'));
    expect(await ofBytes(4194305)).toMatchObject(recorded('a request of 4194305'));
  });

  it.each([
    [512, 'statements', 'YIELD 1'],
    [512, 'UPSERT VERTEX', 'UPSERT VERTEX ON p "a" SET age = 1'],
    [256, 'UPSERT EDGE', 'UPSERT EDGE ON e "a"->"b" SET w = 1'],
    [512, 'INSERT VERTEX', insert(1, 'a')],
    [256, 'DELETE EDGE', 'DELETE EDGE e "a"->"b"'],
    [256, 'DELETE TAG', 'DELETE TAG p FROM "a"'],
    [86, 'DELETE VERTEX', 'DELETE VERTEX "a" WITH EDGE'],
  ])('finds the plan too deep at exactly %i %s', async (count, label, statement) => {
    const graph = await start();
    const repeated = (times: number) => graph.execute(Array(times).fill(statement).join('; '));
    expect(await repeated(count - 1)).toMatchObject({ code: 0 });
    expect(await repeated(count)).toMatchObject(recorded(`${count} ${label}`));
    expect(await repeated(513)).toMatchObject(recorded('513 statements'));
  });

  it('describes a new space, tag or property at once, and allows its use only after the delay', async () => {
    standIn = await startStandIn({ schemaDelayMs: 400 });
    const soon = (ngql: string) => vi.waitFor(() => standIn.query(ngql), 5000);
    standIn.query('CREATE SPACE fresh(vid_type=INT64); DESCRIBE SPACE fresh');
    expect(standIn.execute('USE fresh')).toMatchObject(recorded('USE straight after'));
    await soon('USE fresh');
    standIn.query('CREATE TAG late(b int); DESCRIBE TAG late');
    expect(standIn.execute('INSERT VERTEX late(b) VALUES 1:(1)')).toMatchObject(recorded('INSERT straight after'));
    await soon('INSERT VERTEX late(b) VALUES 1:(1)');
    expect(standIn.query('ALTER TAG late ADD (c int), DROP (b); DESCRIBE TAG late')).toMatchObject([{ Field: 'c' }]);
    expect(standIn.execute('INSERT VERTEX late(c) VALUES 1:(1)').message).toContain("Unknown column `c'");
    await soon('INSERT VERTEX late(c) VALUES 1:(1)');
    expect(standIn.execute('INSERT VERTEX late(b) VALUES 1:(1)')).toMatchObject(recorded('INSERT naming a property'));
  });

  it('has a named fault for every recorded refusal', () => {
    const known = Object.values(FAULTS).map(({ code, message }) => `${code} ${message}`);
    const refusals = recording.filter(({ code, situation }) => code !== 0 && situation !== 'execute after signout');
    expect(refusals.filter(({ code, message }) => !known.includes(`${code} ${message}`))).toEqual([]);
  });
});

describe('a fault armed on the stand-in', () => {
  it('refuses the next writes and leaves reads and EXPLAIN alone', async () => {
    const graph = await start();
    const fault = standIn.faults.failWrites('storage-down', { times: 2 });
    await graph.query('YIELD 1; DESCRIBE TAG p');
    await graph.query(`EXPLAIN ${insert(1, 'a')}`);
    expect(await graph.execute(insert(1, 'a'))).toMatchObject(recorded('INSERT while storaged is down'));
    expect(await graph.execute('DELETE VERTEX "a"')).toMatchObject(recorded('INSERT while storaged is down'));
    await graph.query(insert(1, 'b'));
    expect([fault.hits, ages()]).toEqual([2, { b: 1 }]);
  });

  it('can let some writes through first and then last until it is cleared', async () => {
    const graph = await start();
    const fault = standIn.faults.failWrites('raft-buffer-full', { after: 1, times: Infinity });
    for (const id of 'abcd') await graph.execute(insert(1, id));
    fault.clear();
    await graph.query(insert(1, 'e'));
    expect(ages()).toEqual({ a: 1, e: 1 });
  });

  it.each([
    ['part', insert(1, ...'abcd'), 'ab'],
    ['part', [...'abcd'].map((id) => `UPSERT VERTEX ON p "${id}" SET age = 1`).join(';'), 'ab'],
    ['all', insert(1, ...'abcd'), 'abcd'],
  ] as const)('can apply %s of a write before refusing it: %s', async (apply, ngql, written) => {
    const graph = await start();
    standIn.faults.failWrites('leader-lease', { apply });
    expect((await graph.execute(ngql)).message).toBe('Storage Error: part: 2, error: E_LEADER_LEASE_FAILED(-3531).');
    expect(Object.keys(ages())).toEqual([...written]);
  });

  it('can refuse logins, DESCRIBEs or any request', async () => {
    const graph = await start();
    standIn.faults.failLogins('login-metad-down');
    standIn.faults.failDescribes('metad-down');
    await graph.query(insert(1, 'a'));
    await expect(connect(standIn.address)).rejects.toMatchObject(recorded('authenticate while metad is down'));
    expect(await graph.execute('DESCRIBE TAG p')).toMatchObject(recorded('DESCRIBE TAG while metad is down'));
    standIn.faults.failRequests({ code: -1005, message: 'Never seen before' });
    await expect(graph.query('USE s')).rejects.toThrow('Never seen before');
    await (await open()).query('DESCRIBE TAG p');
  });

  it('is refused when its name is unknown', async () => {
    await start();
    expect(() => standIn.faults.failWrites('storage-dwon' as FaultName)).toThrow('storage-down');
  });

  it('can refuse every write that holds a marker', async () => {
    const graph = await start();
    standIn.faults.refuseWritesContaining('毒');
    await expect(graph.query(insert(1, 'a', '毒'))).rejects.toThrow('The data type does not meet');
    await expect(graph.query(insert(1, '毒'))).rejects.toThrow('The data type does not meet');
    await graph.query(insert(1, 'b'));
    expect(ages()).toEqual({ b: 1 });
  });

  it.each([
    ['before', {}],
    ['midway', { a: 1 }],
    ['after', { a: 1, b: 1 }],
  ] as const)('can cut the connection %s a write', async (when, written) => {
    const graph = await start();
    standIn.faults.cutWrites(when);
    await expect(graph.execute(insert(1, 'a', 'b'))).rejects.toThrow('is closed');
    expect(ages()).toEqual(written);
  });

  it('can hold a write, cut its connection and apply it over a later one', async () => {
    const graph = await start();
    const held = standIn.faults.holdWrites({ connection: 'cut' });
    await expect(graph.execute(insert(1, 'a'))).rejects.toThrow('is closed');
    await (await open()).query(insert(2, 'a'));
    expect(ages()).toEqual({ a: 2 });
    held.release();
    expect(ages()).toEqual({ a: 1 });
  });

  it('can hold a write in silence and answer it after a delay', async () => {
    const graph = await start();
    const held = standIn.faults.holdWrites({ delayMs: 50 });
    const answer = graph.execute(insert(1, 'a'));
    await held.struck;
    expect(ages()).toEqual({});
    expect([(await answer).code, ages()]).toEqual([0, { a: 1 }]);
  });

  it('still applies a held write whose client has hung up', async () => {
    const graph = await start();
    const held = standIn.faults.holdWrites();
    const outcome = graph.execute(insert(1, 'a')).catch(() => 'lost');
    await held.struck;
    await graph.close();
    standIn.faults.clear();
    expect([await outcome, ages()]).toEqual(['lost', { a: 1 }]);
  });
});

describe('a running stand-in', () => {
  it('counts sessions and logins, and can expire the sessions', async () => {
    const graph = await start();
    await (await open()).close();
    expect([standIn.openSessions, standIn.logins]).toEqual([1, 2]);
    standIn.expireSessions();
    expect([standIn.openSessions, (await graph.execute('YIELD 1')).code]).toEqual([0, -1002]);
  });

  it('serves one session on several connections at once, and counts the requests in flight', async () => {
    const { sessionId } = await start();
    const graphs = await Promise.all([1, 2, 3].map(() => attach(standIn.address, sessionId)));
    expect(standIn.mostInFlight).toBe(1);
    standIn.faults.latencyMs = 300;
    await Promise.all(graphs.map((graph, at) => graph.query(insert(at, `v${at}`))));
    expect([standIn.mostInFlight, ages()]).toEqual([3, { v0: 0, v1: 1, v2: 2 }]);
  });

  it('tells a listener of each write until it unsubscribes', async () => {
    const graph = await start();
    const seen: string[] = [];
    const unsubscribe = standIn.onWrite((statement) => seen.push(statement));
    await graph.query(insert(1, 'é'));
    await graph.query('YIELD 1');
    unsubscribe();
    await graph.query(insert(1, 'b'));
    expect(seen).toEqual([insert(1, 'é')]);
  });

  it('keeps its data and sessions through an outage', async () => {
    const graph = await start();
    await graph.query(insert(1, 'a'));
    await standIn.stopListening();
    await expect(graph.execute('YIELD 1')).rejects.toThrow('is closed');
    await expect(connect(standIn.address)).rejects.toThrow('ECONNREFUSED');
    await standIn.listen();
    await (await attach(standIn.address, graph.sessionId)).query(insert(1, 'b'));
    expect(ages()).toEqual({ a: 1, b: 1 });
  });

  it('serves the same data on a second address, which can fail apart from the first', async () => {
    const first = await start();
    const second = await open((await standIn.addAddress()).address);
    standIn.faults.failWrites('memory-watermark', { address: standIn.address, times: Infinity });
    await second.query(insert(1, 'a'));
    await expect(first.query(insert(1, 'b'))).rejects.toThrow('high watermark');
    await standIn.stopListening();
    await second.query(insert(1, 'c'));
    expect(ages()).toEqual({ a: 1, c: 1 });
  });

  it('announces its time zone and reads times without an offset in it', async () => {
    await start({ timeZoneOffsetSeconds: 8 * 3600, timeZoneName: 'Asia/Shanghai' });
    const graph = await connect(standIn.address);
    expect(graph.timeZone).toEqual({ offsetSeconds: 28800, name: 'Asia/Shanghai' });
    const ngql = `YIELD datetime("2024-01-01T02:00:00") AS bare, datetime("2024-01-01T02:00:00+00:00") AS offsetted,
      time({hour: 2}) AS mapped`;
    expect(await graph.query(ngql)).toEqual([
      { bare: '2023-12-31T18:00:00.000000', offsetted: '2024-01-01T02:00:00.000000', mapped: '18:00:00.000000' },
    ]);
  });

  it('takes lower limits than the real ones', async () => {
    const graph = await start({ maxRequestBytes: 200, maxPlanDepth: 6, maxStatements: 7, maxSessions: 1 });
    await expect(graph.query('YIELD 1'.padEnd(201))).rejects.toThrow('(201 > 200)');
    await expect(graph.query('YIELD 1;'.repeat(6))).rejects.toThrow('max 6 level');
    await expect(graph.query('YIELD 1;'.repeat(8))).rejects.toThrow('maximum number of statements');
    await expect(open()).rejects.toThrow('the threshold is 1.');
  });
});
