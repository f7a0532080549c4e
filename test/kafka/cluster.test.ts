import { describe, expect, onTestFinished, test } from 'vitest';
import { FatalError, RetriableError } from '../../src/api/index.ts';
import { errorFor } from '../../src/kafka/errors.ts';
import { Cluster, ensureTopics, RecordAccumulator, send } from '../../src/kafka/index.ts';
import { until } from '../harness/cli.ts';
import { never, openCluster } from '../harness/kafka.ts';
import { freePort } from '../stack/ports.ts';
import { resealed, theirBatch } from './kafkajs-batches.ts';
import { startFetcher } from './reading.ts';
import { listen, scriptedBrokers } from './scripted-brokers.ts';

const places = (count: number) => Array.from({ length: count }, (_, partition) => ({ topic: 't', partition }));
const append = async (log: Buffer[], value: string) =>
  log.push(await theirBatch([{ value }], { firstOffset: log.length }));

describe('a connection', () => {
  test('goes to the next address when one is closed, and names the first if all are', async () => {
    const closed = `127.0.0.1:${await freePort()}`;
    const { addresses } = await scriptedBrokers(1, [0, 0]);
    expect(await openCluster([closed, ...addresses]).partitionCounts(['t'])).toEqual(new Map([['t', 2]]));
    await expect(openCluster([closed]).partitionCounts(['t'])).rejects.toThrow(`Cannot reach Kafka at ${closed}`);
  });

  test.each([
    ['a web server', Buffer.from('HTTP/1.1 400 Bad Request\r\n\r\n')],
    ['a negative length', Buffer.alloc(16, 0xfe)],
    ['an empty answer', Buffer.alloc(4)],
  ])('that meets %s says so, and is closed', async (_, greeting) => {
    const { address, sockets } = await listen((socket) => socket.resume().write(greeting));
    await expect(openCluster([address]).partitionCounts(['t'])).rejects.toThrow('does not answer as a Kafka broker');
    await until(() => expect(sockets.size).toBe(0));
  });

  test('that meets a TLS alert stops the task instead of waiting', async () => {
    const { address } = await listen((socket) => socket.resume().write(Buffer.from('15030300020250', 'hex')));
    await expect(openCluster([address]).partitionCounts(['t'])).rejects.toThrow(FatalError);
  });

  test('that is closed fails the request in flight and takes no other', async () => {
    const { address, sockets } = await listen((socket) => socket.resume());
    const cluster = openCluster([address]);
    const unanswered = expect(cluster.partitionCounts(['t'])).rejects.toThrow('closed');
    await until(() => expect(sockets.size).toBe(1));
    cluster.close();
    await unanswered;
    await expect(cluster.partitionCounts(['t'])).rejects.toThrow(FatalError);
    await until(() => expect(sockets.size).toBe(0));
  });

  test('to a broker that is too old stops the task instead of waiting', async () => {
    const { addresses, state } = await scriptedBrokers(1, [0]);
    state.newestFetch = 10;
    await expect(startFetcher(openCluster(addresses), places(1)).running).rejects.toThrow(
      'Kafka 2.4 or later is needed',
    );
  });
});

test('outages are retriable, and other broker errors name their fix', () => {
  for (const code of [-1, 3, 5, 6, 7, 8, 14, 15, 16, 19, 20, 41, 51, 55, 56, 100]) {
    expect(errorFor(code, 'act'), String(code)).toBeInstanceOf(RetriableError);
  }
  for (const code of [10, 17, 29, 87, 9999]) expect(errorFor(code, 'act'), String(code)).toBeInstanceOf(FatalError);
  expect(errorFor(29, 'read topic t').message).toMatch(
    /^Kafka could not read topic t: .*Give our Kafka user the right/,
  );
});

describe('on scripted brokers', () => {
  test.each([
    [1, 1, '1'],
    [2, 2, '1'],
    [5, 3, '2'],
  ])('a topic in a cluster of %d gets %d replicas, of which %s must be in sync', async (brokers, replicas, inSync) => {
    const { addresses, state } = await scriptedBrokers(brokers);
    // As if a broker had gone since they were counted.
    state.refusals.push(38);
    await ensureTopics(openCluster(addresses), [{ topic: 't', partitions: 2 }], never);
    expect(state.created).toMatchObject([{ replicas, config: { 'min.insync.replicas': inSync } }]);
  });

  test('records for a healthy broker are stored once while another is down and a partition has no leader', async () => {
    const { addresses, state } = await scriptedBrokers(2, [0, 1, -1]);
    state.down.add(1);
    const cluster = openCluster(addresses);
    let tries = 0;
    const forget = cluster.forgetRoutes.bind(cluster);
    cluster.forgetRoutes = () => (tries++, forget());
    const accumulator = new RecordAccumulator();
    for (const place of places(3)) accumulator.add(place, { key: null, value: 'a' });
    const sent = send(cluster, accumulator, never);
    await until(() => expect(tries).toBeGreaterThan(3));
    expect(state.logs.map(({ length }) => length)).toEqual([1, 0, 0]);
    state.down.clear();
    state.leaders[2] = 0;
    await sent;
    expect(state.logs.map(({ length }) => length)).toEqual([1, 1, 1]);
  });

  test('a broker that is down and a partition with no leader hold up no other, and catch up later', async () => {
    const { addresses, state } = await scriptedBrokers(2, [0, 1, -1]);
    state.down.add(1);
    const { partitionReaders, next } = startFetcher(openCluster(addresses), places(3));
    for (const value of ['a', 'b']) {
      for (const log of state.logs) await append(log, value);
      expect(await next(partitionReaders[0])).toEqual([value]);
    }
    state.down.clear();
    state.leaders[2] = 1;
    for (const partitionReader of partitionReaders.slice(1)) expect(await next(partitionReader, 2)).toEqual(['a', 'b']);
  });

  test('a reader follows its partition from leader to leader, and every connection closes at the end', async () => {
    const { addresses, state, servers } = await scriptedBrokers(3, [0, 0]);
    const { partitionReaders, next, stop } = startFetcher(openCluster(addresses), places(2));
    for (const leader of [1, 2, 1, 2]) {
      state.leaders[0] = leader;
      await append(state.logs[0], `from ${leader}`);
      expect(await next(partitionReaders[0])).toEqual([`from ${leader}`]);
    }
    await stop();
    await until(() => expect(servers.map(({ sockets }) => sockets.size)).toEqual([0, 0, 0]));
  });

  test("the end of a fetcher's outage is logged when it ends", async () => {
    const { addresses, state } = await scriptedBrokers(1, [0]);
    const lines: string[] = [];
    const note = (line: string) => lines.push(line);
    const cluster = new Cluster(openCluster(addresses).config, { info: note, warn: note });
    onTestFinished(() => cluster.close());
    state.down.add(0);
    startFetcher(cluster, places(1));
    await until(() => expect(lines).toEqual([expect.stringContaining('Waiting for Kafka')]));
    state.down.clear();
    await until(() => expect(lines.slice(1)).toEqual(['Kafka is back.']), 20_000);
  });

  test('a stalled reader does not grow with each lost connection, and the polls beside it get longer', async () => {
    const { addresses, state, servers } = await scriptedBrokers(1, [0, 0]);
    for (let n = 0; n < 3; n++) await append(state.logs[0], 'x'.repeat(600_000));
    const { partitionReaders, next } = startFetcher(openCluster(addresses), places(2));
    await until(() => expect(partitionReaders[0].offset).toBe(1));
    for (const value of ['a', 'b']) {
      servers[0].hangUp();
      await append(state.logs[1], value);
      await next(partitionReaders[1]);
    }
    await until(() => expect(state.polls.at(-1)).toBeGreaterThan(100), 20_000);
    expect(partitionReaders[0].offset).toBe(1);
    expect(await next(partitionReaders[0], 3)).toHaveLength(3);
  });

  test.each<[string, (batch: Buffer) => Buffer]>([
    ['it does not match its checksum', (batch) => batch.fill(9, 62)],
    ['it is cut short', (batch) => batch.subarray(0, 40)],
  ])('a fetcher stops at a batch of which "%s"', async (cause, corrupt) => {
    const { addresses, state } = await scriptedBrokers(1, [0]);
    for (const value of ['a', 'b']) await append(state.logs[0], value);
    state.logs[0][1] = corrupt(state.logs[0][1]);
    await expect(startFetcher(openCluster(addresses), places(1)).running).rejects.toThrow(
      `The batch at offset 1 in partition 0 of topic t cannot be read: ${cause}.`,
    );
  });

  test('a batch that cannot be opened is neither taken in part nor skipped', async () => {
    const { addresses, state } = await scriptedBrokers(1, [0]);
    state.logs[0].push(resealed((await theirBatch([{ value: 'a' }])).fill(2, 60, 61)));
    await append(state.logs[0], 'b');
    const [partitionReader] = startFetcher(openCluster(addresses), places(1)).partitionReaders;
    await until(() => expect(partitionReader.offset).toBe(2));
    const records: never[] = [];
    for (let tries = 0; tries < 2; tries++)
      expect(() => partitionReader.take(records)).toThrow('The batch at offset 0');
    expect([records, partitionReader.position]).toEqual([[], 0]);
  });
});
