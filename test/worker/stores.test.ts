import fs from 'node:fs';
import { afterEach, expect, test, vi } from 'vitest';
import { connectors } from '../../connectors/index.ts';
import { Access } from '../../src/job/access.ts';
import { compileConnector } from '../../src/job/connect/compile-connector.ts';
import { Plugins } from '../../src/job/connect/plugins.ts';
import { type Cluster, Table } from '../../src/kafka/index.ts';
import { Configs } from '../../src/worker/configs.ts';
import { placeTasks } from '../../src/worker/membership.ts';
import { Statuses } from '../../src/worker/statuses.ts';

const frozen = JSON.parse(fs.readFileSync(new URL('../fixtures/formats/v1/cluster.json', import.meta.url), 'utf8'));
const noCluster = undefined as unknown as Cluster;
const NAME = 'shop sink';

function holding(records: Record<string, string>) {
  const stored = new Map(Object.entries(records));
  vi.spyOn(Table.prototype, 'get').mockImplementation((key) => stored.get(key));
  vi.spyOn(Table.prototype, 'entries').mockImplementation(() => stored.entries());
}

afterEach(() => void vi.restoreAllMocks());

test('the frozen configs of version 1 are read whole, and still compile', () => {
  holding(frozen.configs);
  const configs = new Configs(noCluster, 'configs');
  expect([configs.names, configs.state(NAME), [...configs.restarts(NAME)]]).toEqual([
    [NAME],
    'PAUSED',
    [['failed', 't1']],
  ]);
  expect(configs.levels.get('root')).toMatchObject({ level: 'WARN', at: 1709210096000 });
  const stored = configs.connector(NAME);
  expect(stored).toMatchObject({ trusted: true, job: 'shop', revision: 'r1' });
  const { plan } = compileConnector(
    NAME,
    stored!.config,
    new Plugins(connectors),
    Access.full({ NEBULA_PASSWORD: 'p' }),
  );
  expect([plan.name, plan.sinks[0].group, plan.entries[0].needs]).toEqual([
    'shop',
    'connect-shop sink',
    ['id', 'a,b', 'c'],
  ]);
});

test('the frozen statuses of version 1 are read whole', () => {
  holding(frozen.status);
  const statuses = new Statuses(noCluster, 'status');
  expect(statuses.report('w1', NAME)).toMatchObject({ state: 'RUNNING', entries: [{ rows: { written: 7 } }] });
  expect([statuses.topics(NAME), statuses.topics('sink')]).toEqual([['orders'], []]);
  expect([statuses.sweep(['w1']), statuses.sweep(['w2'])]).toEqual([[], [[`task w1 ${NAME}`, undefined]]]);
});

test('a record of a later version asks for an upgrade, and hides no other', () => {
  holding({ ...frozen.configs, 'config a': '{"version":2}', 'logger a': '{"version":2}' });
  const { names, levels } = new Configs(noCluster, 'configs');
  expect([names, [...levels.keys()]]).toEqual([[NAME], ['root']]);
  expect(() => new Configs(noCluster, 'configs').connector('a')).toThrow(
    /format 2, which a later release wrote\. Upgrade/,
  );
});

test('tasks go one to a worker up to tasks.max, and a worker that leaves moves only its own', () => {
  const members = [...'abcde'].map((id) => ({ id, address: `${id}:8083` }));
  const config = { 'tasks.max': '3', 'tags.0.tasks': '2' };
  expect([placeTasks('c', config, false, members).length, placeTasks('c', config, true, members).length]).toEqual([
    3, 2,
  ]);
  expect([placeTasks('c', config, false, members.slice(3)).length, placeTasks('c', {}, false, members).length]).toEqual(
    [2, 1],
  );
  const names = Array.from({ length: 50 }, (_, at) => `c${at}`);
  for (const name of names) {
    const stayed = placeTasks(name, config, false, members).filter(({ id }) => id !== 'a');
    expect(placeTasks(name, config, false, members.slice(1).reverse())).toEqual(expect.arrayContaining(stayed));
  }
  expect(new Set(names.map((name) => placeTasks(name, {}, false, members)[0].id)).size).toBe(5);
});
