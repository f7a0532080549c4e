// The few calls of meta.thrift that a bulk load needs. None of them changes anything.
import type net from 'node:net';
import {
  abortable,
  type Address,
  ByteWriter,
  ConnectError,
  FatalError,
  JobError,
  messageOf,
  PassingError,
  quote,
  settings,
} from '../../src/api/index.ts';
import { Malformed, MAX_DEPTH, Reader, REPLY, Type, Writer } from '../hive-source/thrift/protocol.ts';
import { openSocket, tlsFor } from '../nebula/sockets.ts';
import type { SstConfig } from './settings.ts';

const CALL = 1;
const MAX_ANSWER_BYTES = 64 * 1024 * 1024;
const [LEADER_CHANGED, SPACE_NOT_FOUND] = [-4, -5];
const SHOW_ALL_JOBS = 2;
/** The first byte of an encoded expression that is a value. */
const CONSTANT = 0;

const JOB_KINDS = new Map<unknown, ServerJob['kind']>([
  [7, 'download'],
  [8, 'ingest'],
]);
const JOB_STATES = new Map<unknown, ServerJob['state']>([
  [1, 'running'],
  [2, 'running'],
  [3, 'finished'],
]);

export interface SpaceFacts {
  readonly id: number;
  readonly partitions: number;
}

/** The newest version of a tag or an edge. */
export interface SchemaFacts {
  readonly id: number;
  readonly version: number;
  readonly columns: readonly { readonly name: string; readonly hasFixedDefault: boolean }[];
  readonly ttl?: { readonly column: string; readonly duration: number };
}

export interface ServerJob {
  readonly id: number;
  readonly kind: 'download' | 'ingest' | 'other';
  /** What a download fetches. */
  readonly url: string;
  readonly state: 'running' | 'finished' | 'failed';
}

/** Fields by id. */
type Struct = Readonly<Record<number, unknown>>;

/** The metad servers of one cluster. Each call tries each server once, and throws a `PassingError` if none leads. */
export class Metad {
  readonly #config: SstConfig;

  constructor(config: SstConfig) {
    this.#config = config;
  }

  async space(signal: AbortSignal): Promise<SpaceFacts> {
    const item = (await this.#call('getSpace', [this.#config['nebula.space']], signal)) as Struct;
    return { id: item[1] as number, partitions: (item[2] as Struct)[2] as number };
  }

  async schema(
    space: SpaceFacts,
    { kind, name }: { kind: 'tag' | 'edge'; name: string },
    signal: AbortSignal,
  ): Promise<SchemaFacts | undefined> {
    const items = (await this.#call(kind === 'tag' ? 'listTags' : 'listEdges', [space.id], signal)) as Struct[];
    const newest = items
      .filter((item) => String(item[2]) === name)
      .sort((a, b) => Number(a[3]) - Number(b[3]))
      .at(-1);
    if (newest === undefined) return undefined;
    const { 1: columns, 2: options } = newest[4] as { 1: Struct[]; 2?: { 1?: bigint; 2?: Buffer } };
    const ttl = { column: String(options?.[2] ?? ''), duration: Number(options?.[1] ?? 0) };
    return {
      id: newest[1] as number,
      version: Number(newest[3]),
      columns: columns.map((column) => ({
        name: String(column[1]),
        hasFixedDefault: (column[3] as Buffer | undefined)?.[0] === CONSTANT,
      })),
      ttl: ttl.column !== '' && ttl.duration > 0 ? ttl : undefined,
    };
  }

  /** The space's jobs, oldest first. metad forgets one after `job_expired_secs`. SHOW JOBS does not give their URLs. */
  async jobs(space: { readonly id: number }, signal: AbortSignal): Promise<ServerJob[]> {
    const result = (await this.#call('runAdminJob', [space.id, SHOW_ALL_JOBS], signal)) as { 2?: Struct[] };
    return (result[2] ?? [])
      .map((job) => ({
        id: job[2] as number,
        kind: JOB_KINDS.get(job[3]) ?? 'other',
        url: String((job[4] as Buffer[]).at(0) ?? ''),
        state: JOB_STATES.get(job[5]) ?? 'failed',
      }))
      .sort((a, b) => a.id - b.id);
  }

  /** `fields` are the request's, from the first on. Every answer has a code, the leader, and then what was asked for. */
  async #call(method: string, fields: readonly (string | number)[], signal: AbortSignal): Promise<unknown> {
    const failures: string[] = [];
    const tls = tlsFor('metad', this.#config);
    for (const address of this.#config['nebula.address.meta']) {
      const name = settings.showAddress(address);
      let answer: Struct;
      try {
        const opening = openSocket(address, tls);
        const exchanged = opening.then((socket) => this.#exchange(socket, request(method, fields), signal));
        answer = await abortable(exchanged, signal);
      } catch (error) {
        signal.throwIfAborted();
        const refusal =
          error instanceof Malformed
            ? notMetad(address)
            : tls?.refusal(error, `metad at ${name}`, 'nebula.address.meta');
        if (refusal instanceof ConnectError) throw refusal;
        failures.push(`${name}: ${messageOf(error)}`);
        continue;
      }
      const code = answer[1] as number;
      if (code === 0) return answer[3];
      if (code === SPACE_NOT_FOUND) {
        throw new JobError(
          `metad at ${name} has no space ${quote(this.#config['nebula.space'])}. ` +
            'Check that nebula.address.meta and nebula.address.graph are of one cluster.',
        );
      }
      if (code !== LEADER_CHANGED)
        throw new FatalError(`metad at ${name} refused ${method} with code ${code}. Its log may say more.`);
      failures.push(`${name}: it is not the leader`);
    }
    throw new PassingError(
      `Cannot use metad (${failures.join('; ')}). Check that nebula.address.meta lists every metad, and that they are running.`,
    );
  }

  async #exchange(socket: net.Socket, frame: Buffer, signal: AbortSignal): Promise<Struct> {
    const timeout = this.#config['nebula.connection.timeout'];
    const stop = (): void => void socket.destroy();
    signal.addEventListener('abort', stop);
    socket.setTimeout(timeout, () => socket.destroy(new Error(`no answer within ${timeout / 1000} s`)));
    try {
      signal.throwIfAborted();
      socket.write(frame);
      const received = new ByteWriter();
      for await (const chunk of socket) {
        received.bytes(chunk as Buffer);
        if (received.length < 4) continue;
        const length = received.buffer.readUInt32BE();
        if (length > MAX_ANSWER_BYTES) throw new Malformed();
        if (received.length < 4 + length) continue;
        const input = new Reader(received.view().subarray(4));
        const answer = input.readMessageBegin().type === REPLY && (readValue(input, Type.STRUCT, 0) as Struct)[0];
        if (typeof (answer as Struct | undefined)?.[1] !== 'number') throw new Malformed();
        return answer as Struct;
      }
      throw new Error('the connection was closed');
    } finally {
      signal.removeEventListener('abort', stop);
      stop();
    }
  }
}

function notMetad(address: Address): JobError {
  return new JobError(
    `The server at ${settings.showAddress(address)} does not answer as a metad. Correct nebula.address.meta: its port is 9559 by default.`,
  );
}

function request(method: string, fields: readonly (string | number)[]): Buffer {
  const out = new ByteWriter();
  const writer = new Writer({ out });
  writer.writeI32(0);
  writer.writeMessageBegin(method, CALL, 1);
  writer.writeFieldBegin('req', Type.STRUCT, 1);
  for (const [index, value] of fields.entries()) {
    writer.writeFieldBegin('', typeof value === 'string' ? Type.STRING : Type.I32, index + 1);
    if (typeof value === 'string') writer.writeString(value);
    else writer.writeI32(value);
  }
  writer.writeFieldStop();
  writer.writeFieldStop();
  out.buffer.writeUInt32BE(out.length - 4);
  return out.view();
}

/** Gives `undefined` for a type that no field of interest has. */
function readValue(input: Reader, type: number, depth: number): unknown {
  if (depth > MAX_DEPTH) throw new Malformed();
  if (type === Type.I32) return input.readI32();
  if (type === Type.I64) return input.readI64();
  if (type === Type.STRING) return input.readBinary();
  if (type === Type.LIST) {
    const { etype, size } = input.readListBegin();
    if (size > input.bytes.length) throw new Malformed();
    return Array.from({ length: size }, () => readValue(input, etype, depth + 1));
  }
  if (type !== Type.STRUCT) return input.skip(type);
  const struct: Record<number, unknown> = {};
  input.fields((id, own) => ((struct[id] = readValue(input, own, depth + 1)), true));
  return struct;
}
