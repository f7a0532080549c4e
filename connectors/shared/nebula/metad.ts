// The few calls of meta.thrift that bulk loads and scans need. None of them changes anything.
import {
  type Address,
  ConnectError,
  FatalError,
  JobError,
  messageOf,
  RetriableError,
  settings,
} from '../../../src/api/index.ts';
import { quote } from '../../../src/text/index.ts';
import { Malformed, Type, type Writer } from '../../../src/formats/thrift.ts';
import { addressIn, call, readValue, type Struct } from './rpc.ts';
import type { GraphConfig } from './settings.ts';
import { tlsFor } from './sockets.ts';

const [LEADER_CHANGED, SPACE_NOT_FOUND] = [-4, -5];
const SHOW_ALL_JOBS = 2;
/** The first byte of an encoded expression that is a constant. */
const CONSTANT = 0;

/** The codes E_RPC_FAILURE and E_JOB_HAS_NO_TARGET_STORAGE of common.thrift. */
const STORAGE_UNREACHABLE: readonly unknown[] = [-3, -2055];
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
  readonly replicas?: number;
  readonly comment?: Buffer;
}

/** The newest version of a tag or an edge. */
export interface SchemaFacts {
  readonly id: number;
  readonly version: number;
  readonly columns: readonly { readonly name: string; readonly hasFixedDefault: boolean; readonly comment?: Buffer }[];
  readonly comment?: Buffer;
  readonly ttl?: { readonly column: string; readonly duration: number };
}

export interface ServerJob {
  readonly id: number;
  readonly kind: 'download' | 'ingest' | 'other';
  /** The URL that a download job fetches. */
  readonly url: string;
  readonly state: 'running' | 'finished' | 'failed';
  /** True if the job failed because metad could not give it to a storaged. */
  readonly storageUnreachable: boolean;
}

/** The locations of a partition's replicas, as the addresses that the cluster advertises. */
export interface Placement {
  leader: Address | undefined;
  readonly peers: readonly Address[];
  /** The peers from which metad has had no recent heartbeat. */
  readonly offline: readonly Address[];
}

export interface IndexFacts {
  readonly name: string;
  /** The tag or edge. */
  readonly schema: string;
  /** `length` is how much of a string is indexed. */
  readonly fields: readonly { readonly name: string; readonly length: number }[];
  readonly s2: Readonly<Record<'s2_max_level' | 's2_max_cells', number | undefined>>;
  readonly comment: Buffer | undefined;
}

/**
 * The metad servers of one cluster. Each call tries each server once, and throws a `RetriableError` if it cannot reach
 * the leader.
 */
export class Metad {
  readonly #config: GraphConfig;
  readonly #addresses: readonly Address[];

  constructor(config: GraphConfig, addresses: readonly Address[]) {
    this.#config = config;
    this.#addresses = addresses;
  }

  async space(signal: AbortSignal): Promise<SpaceFacts> {
    const item = (await this.#call('getSpace', [this.#config['nebula.space']], signal)) as Struct;
    const { 2: partitions, 3: replicas, 9: comment } = item[2] as { 2: number; 3: number; 9?: Buffer };
    return { id: item[1] as number, partitions, replicas, comment };
  }

  /** Returns the placement of each partition, by partition number. */
  async placements(space: SpaceFacts, signal: AbortSignal): Promise<Map<number, Placement>> {
    const items = (await this.#call('listParts', [space.id], signal)) as Struct[];
    const hostsIn = (list: unknown = []): Address[] => (list as unknown[]).flatMap((host) => addressIn(host) ?? []);
    return new Map(
      items.map((item) => [
        item[1] as number,
        { leader: addressIn(item[2]), peers: hostsIn(item[3]), offline: hostsIn(item[4]) },
      ]),
    );
  }

  async indexes(space: SpaceFacts, kind: 'tag' | 'edge', signal: AbortSignal): Promise<IndexFacts[]> {
    const items = (await this.#call(
      kind === 'tag' ? 'listTagIndexes' : 'listEdgeIndexes',
      [space.id],
      signal,
    )) as Struct[];
    return items.map((item) => {
      const { 1: level, 2: cells } = (item[7] ?? {}) as { 1?: number; 2?: number };
      return {
        name: String(item[2]),
        schema: String(item[4]),
        fields: (item[5] as Struct[]).map((own) => ({ name: String(own[1]), length: Number((own[2] as Struct)[2]) })),
        s2: { s2_max_level: level, s2_max_cells: cells },
        comment: item[6] as Buffer | undefined,
      };
    });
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
    const { 1: columns, 2: options } = newest[4] as { 1: Struct[]; 2?: { 1?: bigint; 2?: Buffer; 3?: Buffer } };
    const ttl = { column: String(options?.[2] ?? ''), duration: Number(options?.[1] ?? 0) };
    return {
      id: newest[1] as number,
      version: Number(newest[3]),
      columns: columns.map((column) => ({
        name: String(column[1]),
        hasFixedDefault: (column[3] as Buffer | undefined)?.[0] === CONSTANT,
        comment: column[5] as Buffer | undefined,
      })),
      comment: options?.[3],
      ttl: ttl.column !== '' && ttl.duration > 0 ? ttl : undefined,
    };
  }

  /**
   * Returns the space's jobs, oldest first. metad removes a job after `job_expired_secs`. SHOW JOBS cannot be used
   * instead, because it does not return the URLs.
   */
  async jobs(space: { readonly id: number }, signal: AbortSignal): Promise<ServerJob[]> {
    const result = (await this.#call('runAdminJob', [space.id, SHOW_ALL_JOBS], signal)) as { 2?: Struct[] };
    return (result[2] ?? [])
      .map((job) => ({
        id: job[2] as number,
        kind: JOB_KINDS.get(job[3]) ?? 'other',
        url: String((job[4] as Buffer[]).at(0) ?? ''),
        state: JOB_STATES.get(job[5]) ?? 'failed',
        storageUnreachable: STORAGE_UNREACHABLE.includes(job[8]),
      }))
      .sort((a, b) => a.id - b.id);
  }

  /**
   * `fields` are the request's fields, in order from field 1. Every response has a code, the leader and then the
   * result.
   */
  async #call(method: string, fields: readonly (string | number)[], signal: AbortSignal): Promise<unknown> {
    const failures: string[] = [];
    const tls = tlsFor('metad', this.#config);
    for (const address of this.#addresses) {
      const name = settings.showAddress(address);
      let answer: Struct;
      try {
        const timeout = this.#config['nebula.connection.timeout'];
        const input = await call(address, { method, write: (out) => writeFields(out, fields), tls, timeout }, signal);
        answer = readValue(input, Type.STRUCT) as Struct;
        if (typeof answer[1] !== 'number') throw new Malformed();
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
      const code = answer[1];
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
    throw new RetriableError(
      `Cannot use metad (${failures.join('; ')}). Check that nebula.address.meta lists every metad, and that they are running.`,
    );
  }
}

function notMetad(address: Address): JobError {
  return new JobError(
    `The server at ${settings.showAddress(address)} does not answer as a metad. Correct nebula.address.meta: its port is 9559 by default.`,
  );
}

function writeFields(writer: Writer, fields: readonly (string | number)[]): void {
  for (const [index, value] of fields.entries()) {
    writer.writeFieldBegin('', typeof value === 'string' ? Type.STRING : Type.I32, index + 1);
    if (typeof value === 'string') writer.writeString(value);
    else writer.writeI32(value);
  }
}
