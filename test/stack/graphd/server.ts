import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { type Answer, type PlainRow, toAnswer, toPlainRows } from './answers.ts';
import type { Faults } from './faults.ts';
import { GraphService } from './service.ts';
import { DEFAULT_SETTINGS, type Settings } from './settings.ts';
import type { Topology } from './storage-service.ts';
import { Deframer, type Message } from './thrift.ts';
import { toBytes } from './values.ts';

const HOST = '127.0.0.1';

export interface StandInOptions extends Partial<Settings> {
  /** 0, the default, takes a free port. */
  port?: number;
}

/** One address of the cluster. */
export interface Graphd {
  /** `127.0.0.1:port` */
  readonly address: string;
  readonly port: number;
  /** Cuts this address's connections and refuses new ones. Data and sessions stay. */
  stopListening(): Promise<void>;
  /** Listens again, on the same port. */
  listen(): Promise<void>;
}

export interface StandIn extends Graphd {
  readonly faults: Faults;
  readonly topology: Topology;
  readonly openSessions: number;
  /** Successful logins so far. */
  readonly logins: number;
  /** The most `execute` calls that were received and not yet answered at one time. A test may set it back to 0. */
  mostInFlight: number;
  /** Adds a graphd with the same data, sessions and faults. */
  addAddress(port?: number): Promise<Graphd>;
  expireSessions(): void;
  /** Empties a space's download folder. */
  clearDownloads(space: string): void;
  /** Each INGEST in the space waits for `step`, and fails if that does. */
  beforeIngest(space: string, step: () => Promise<unknown>): void;
  /**
   * Tells of each valid write request before it is applied, and before faults are consulted, so a listener may arm
   * one for it. Returns the function that ends the subscription.
   */
  onWrite(listener: (statement: string) => void): () => void;
  /** As the test client's, but in-process: as root, unseen by faults and counters. A USE lasts between calls. */
  execute(ngql: string): Answer;
  query(ngql: string): PlainRow[];
  /** Stops every address. */
  close(): Promise<void>;
}

/** Starts an in-memory imitation of NebulaGraph 3.8's graphd on loopback, with the user root/nebula. */
export async function startStandIn({ port = 0, ...options }: StandInOptions = {}): Promise<StandIn> {
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  const service = new GraphService({ ...DEFAULT_SETTINGS, ...Object.fromEntries(given) });
  const graphds: Graphd[] = [];
  let inFlight = 0;

  const countInFlight = (change: number) => {
    inFlight += change;
    standIn.mostInFlight = Math.max(standIn.mostInFlight, inFlight);
  };
  const addAddress = async (on = 0) => {
    const graphd = await openAddress(on, (socket, address) => serve(service, socket, address, countInFlight));
    graphds.push(graphd);
    return graphd;
  };
  const standIn: StandIn = {
    ...(await addAddress(port)),
    faults: service.faults,
    topology: service.topology,
    get openSessions() {
      return service.sessions.open.size;
    },
    get logins() {
      return service.sessions.logins;
    },
    mostInFlight: 0,
    addAddress,
    expireSessions: () => service.sessions.open.clear(),
    clearDownloads: (space) => service.clearDownloads(space),
    beforeIngest: (space, step) => service.beforeIngest(space, step),
    onWrite(listener) {
      service.writeListeners.add(listener);
      return () => void service.writeListeners.delete(listener);
    },
    execute: (ngql) => toAnswer(service.executeInProcess(toBytes(ngql))),
    query: (ngql) => toPlainRows(service.executeInProcess(toBytes(ngql)), ngql),
    async close() {
      await Promise.all(graphds.map((graphd) => graphd.stopListening()));
      service.faults.clear();
    },
  };
  Object.assign(service.topology, { advertised: [standIn.address], meta: standIn.address });
  return standIn;
}

async function openAddress(port: number, accept: (socket: Socket, address: string) => void): Promise<Graphd> {
  const sockets = new Set<Socket>();
  const server = createServer({ noDelay: true }, (socket) => {
    sockets.add(socket);
    socket.on('close', () => sockets.delete(socket));
    accept(socket, `${HOST}:${port}`);
  });
  const listen = async () => {
    if (server.listening) return;
    await once(server.listen(port, HOST), 'listening');
    port = (server.address() as AddressInfo).port;
  };
  const stopListening = async () => {
    if (!server.listening) return;
    const closed = once(server.close(), 'close');
    for (const socket of sockets) socket.destroy();
    await closed;
  };
  await listen();
  return { address: `${HOST}:${port}`, port, listen, stopListening };
}

/** Answers a connection's calls in order. A call that has arrived is carried out even if the client hangs up. */
function serve(service: GraphService, socket: Socket, address: string, countInFlight: (change: number) => void): void {
  const deframer = new Deframer();
  const cut = () => void socket.destroy();
  let queue = Promise.resolve();

  const enqueue = (message: Message) => {
    const weight = message.name === 'execute' ? 1 : 0;
    countInFlight(weight);
    queue = queue.then(async () => {
      try {
        const frame = await service.call(message, { address, cut });
        if (frame && socket.writable) socket.write(frame);
      } catch (error) {
        console.error('The graphd stand-in could not answer a call:', error);
        cut();
      } finally {
        countInFlight(-weight);
      }
    });
  };
  socket.on('error', cut);
  socket.on('data', (chunk) => {
    try {
      deframer.push(chunk).forEach(enqueue);
    } catch {
      cut();
    }
  });
}
