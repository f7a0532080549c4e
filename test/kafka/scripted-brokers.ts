// A double for a cluster of several brokers, for the faults that one real broker cannot have.
import { once } from 'node:events';
import net from 'node:net';
import { onTestFinished } from 'vitest';
import { freePort } from '../stack/ports.ts';
import { Decoder, Encoder } from './kafkajs-batches.ts';

export const API = {
  produce: 0,
  fetch: 1,
  metadata: 3,
  offsetCommit: 8,
  findCoordinator: 10,
  joinGroup: 11,
  heartbeat: 12,
  syncGroup: 14,
  apiVersions: 18,
  createTopics: 19,
  initProducerId: 22,
  addPartitions: 24,
  endTxn: 26,
};
const NOT_LEADER = 6;

/** Calls `receive` with each message of a connection, less its length. */
export function onFrames(socket: net.Socket, receive: (frame: Buffer) => void): void {
  let pending = Buffer.alloc(0);
  socket.on('data', (chunk) => {
    pending = Buffer.concat([pending, chunk]);
    while (pending.length >= 4 && pending.length >= 4 + pending.readInt32BE()) {
      const frame = pending.subarray(4, 4 + pending.readInt32BE());
      pending = pending.subarray(4 + frame.length);
      receive(frame);
    }
  });
}

export const framed = (frame: Buffer): Buffer => new Encoder().writeBytes(frame).buffer;

/** A loopback server that ends with the test. */
export async function listen(serve: (socket: net.Socket) => void) {
  const sockets = new Set<net.Socket>();
  const server = net.createServer({ noDelay: true }, (socket) => {
    sockets.add(socket.on('error', () => {}).on('close', () => sockets.delete(socket)));
    serve(socket);
  });
  const port = await freePort();
  await once(server.listen(port, '127.0.0.1'), 'listening');
  const hangUp = () => sockets.forEach((socket) => socket.destroy());
  onTestFinished(() => void (server.close(), hangUp()));
  return { port, address: `127.0.0.1:${port}`, sockets, hangUp };
}

/** Topic `t` has a partition for each of `leaders`, which are the numbers of brokers, from 0. */
export async function scriptedBrokers(count: number, leaders: number[] = []) {
  const state = {
    leaders,
    /** The batches of each partition. Each takes one offset. */
    logs: leaders.map((): Buffer[] => []),
    /** Brokers that close the connection on every request. */
    down: new Set<number>(),
    /** Brokers that serve every fetch from these logs, and may name these leaders. */
    stale: new Map<number, { logs: Buffer[][]; leaders?: number[] }>(),
    newestFetch: 11,
    created: [] as { replicas: number; config: Record<string, string> }[],
    /** The error codes for the next requests to create a topic. */
    refusals: [] as number[],
    /** How long each fetch was prepared to wait. */
    polls: [] as number[],
  };
  const errorAt = (id: number, partition: number) =>
    state.leaders[partition] === id || state.stale.has(id) ? 0 : NOT_LEADER;
  const logsAt = (id: number) => state.stale.get(id)?.logs ?? state.logs;

  async function answer(id: number, api: number, request: typeof Decoder, out: typeof Encoder) {
    const list = <T>(items: T[], write: (item: T, index: number) => void) => (
      out.writeInt32(items.length),
      items.forEach(write)
    );
    const partitions = <T>(read: () => T): [number, T][] =>
      request.readArray(() => (request.readString(), request.readArray(() => [request.readInt32(), read()])))[0];
    if (api === API.apiVersions) {
      out.writeInt16(0);
      const versions = [
        [API.produce, 7],
        [API.fetch, state.newestFetch],
        [API.metadata, 6],
        [API.createTopics, 3],
      ];
      list(versions, ([key, newest]) => out.writeInt16(key).writeInt16(0).writeInt16(newest));
    } else if (api === API.metadata) {
      out.writeInt32(0);
      list(servers, ({ port }, n) => out.writeInt32(n).writeString('127.0.0.1').writeInt32(port).writeString(null));
      out.writeString('cluster').writeInt32(0);
      out
        .writeInt32(1)
        .writeInt16(state.leaders.length > 0 ? 0 : 3)
        .writeString('t')
        .writeBoolean(false);
      list(state.stale.get(id)?.leaders ?? state.leaders, (leader, n) =>
        out.writeInt16(0).writeInt32(n).writeInt32(leader).writeBuffer(Buffer.alloc(12)),
      );
    } else if (api === API.createTopics) {
      request.forward(4 + 3);
      const [size, replicas] = [request.readInt32(), request.readInt16(), request.readInt32()];
      const config = Object.fromEntries(request.readArray(() => [request.readString(), request.readString()]));
      const refusal = state.refusals.shift() ?? 0;
      if (refusal === 0) state.leaders = (state.created.push({ replicas, config }), Array(size).fill(0));
      out.writeInt32(0).writeInt32(1).writeString('t').writeInt16(refusal).writeString(null);
    } else if (api === API.produce) {
      request.forward(8);
      out.writeInt32(1).writeString('t');
      list(
        partitions((): Buffer => request.readBytes()),
        ([partition, batch]) => {
          batch.writeBigInt64BE(BigInt(state.logs[partition].length));
          if (errorAt(id, partition) === 0) state.logs[partition].push(batch);
          out.writeInt32(partition).writeInt16(errorAt(id, partition)).writeBuffer(Buffer.alloc(24));
        },
      );
    } else {
      const [, wait] = [request.readInt32(), request.readInt32(), request.forward(17)];
      const offsets = partitions(() => Number([request.forward(4), request.readInt64(), request.forward(12)][1]));
      state.polls.push(wait);
      const isQuiet = () => offsets.every(([n, offset]) => errorAt(id, n) === 0 && offset >= logsAt(id)[n].length);
      for (const end = performance.now() + wait; isQuiet() && performance.now() < end;) {
        await new Promise((resolve) => setTimeout(resolve, 5));
      }
      out.writeBuffer(Buffer.alloc(10)).writeInt32(1).writeString('t');
      list(offsets, ([partition, offset]) => {
        const log = errorAt(id, partition) === 0 ? logsAt(id)[partition] : [];
        out.writeInt32(partition).writeInt16(errorAt(id, partition)).writeInt64(log.length).writeInt64(log.length);
        out
          .writeInt64(0)
          .writeInt32(-1)
          .writeInt32(-1)
          .writeBytes(log[offset] ?? Buffer.alloc(0));
      });
    }
  }

  const servers = await Promise.all(
    Array.from({ length: count }, (_, id) =>
      listen((socket) =>
        onFrames(socket, async (frame) => {
          if (state.down.has(id)) return void socket.destroy();
          const request = new Decoder(frame);
          const [api, , correlation] = [
            request.readInt16(),
            request.readInt16(),
            request.readInt32(),
            request.readString(),
          ];
          const out = new Encoder().writeInt32(correlation);
          await answer(id, api, request, out);
          socket.write(framed(out.writeInt32(0).buffer));
        }),
      ),
    ),
  );
  return { state, servers, addresses: servers.map(({ address }) => address) };
}
