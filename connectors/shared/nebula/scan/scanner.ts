import {
  type Address,
  ConnectError,
  FatalError,
  JobError,
  messageOf,
  RetriableError,
  type RowBatch,
  settings,
} from '../../../../src/api/index.ts';
import { quote } from '../../../../src/text/index.ts';
import { sleep } from '../../../../src/timers/index.ts';
import { Malformed } from '../../../../src/formats/thrift.ts';
import { describe, describeSpace, type Description, queryAfterPropagation, spaceId } from '../catalog.ts';
import type { Graph } from '../graph.ts';
import { Metad, type Placement, type SchemaFacts, type SpaceFacts } from '../metad.ts';
import { AnswerTooLarge, call } from '../rpc.ts';
import { tlsFor } from '../sockets.ts';
import { canonical } from '../stored-values.ts';
import {
  EDGE_KEY,
  type Page,
  readPage,
  type PartitionError,
  type ScanColumn,
  Selection,
  UNKNOWN_TAG,
  VERTEX_KEY,
  writeRequest,
} from './page.ts';
import type { ScanConfig } from './settings.ts';

/** The target size of a page. The first page has few rows, because the size of a row is not known yet. */
const PAGE_BYTES = 2 * 1024 * 1024;
const FIRST_ROWS = 100;
/** The error codes for a tag, edge or property that storaged does not know, or for a row that it cannot read. */
const SCHEMA_CODES = [UNKNOWN_TAG, -7, -9, -10];
/** More than two heartbeats. If storaged still lacks a schema after this time, the schema was changed or dropped. */
const PROPAGATION_MILLISECONDS = 60_000;

/** A tag or an edge type, as graphd and metad describe it. */
export interface Scanned {
  readonly kind: 'tag' | 'edge';
  readonly name: string;
  readonly description: Description;
  readonly facts: SchemaFacts;
  readonly keyColumns: readonly ScanColumn[];
  /** The key, and then every property. */
  readonly selection: Selection;
}

/**
 * Reads one space directly from its storaged servers, one page at a time, each from its partition's leader.
 *
 * storaged does not check permissions, so `open` first asks graphd to confirm that the user may read the space. The
 * caller then calls `describe` for a tag or edge type, and reads it with `page` (no retries) or `batches` (retries). A
 * page's cursor is the next key, so a scan can resume on any replica and after any restart. Each call uses its own
 * connection, so a scanner needs no closing.
 */
export class Scanner {
  readonly graph: Graph;
  readonly metad: Metad;
  readonly space: SpaceFacts;
  readonly #config: ScanConfig;
  #placements: ReadonlyMap<number, Placement> | undefined;
  readonly #limits = new WeakMap<Selection, number>();
  readonly #unknownSince = new WeakMap<Selection, number>();
  #nextPageAt = 0;

  private constructor(graph: Graph, config: ScanConfig, metad: Metad, space: SpaceFacts) {
    [this.graph, this.#config, this.metad, this.space] = [graph, config, metad, space];
  }

  /** It does not retry. The caller still owns `graph` and must close it. */
  static async open(graph: Graph, config: ScanConfig, signal: AbortSignal): Promise<Scanner> {
    await describeSpace(graph, signal);
    await queryAfterPropagation(graph, 'SHOW TAGS', signal);
    const metad = new Metad(config, await metadAddresses(graph, config, signal));
    const space = await metad.space(signal);
    if (String(space.id) === (await spaceId(graph, signal))) return new Scanner(graph, config, metad, space);
    throw new JobError(
      `metad and graphd disagree about space ${quote(config['nebula.space'])}. Check that they are of one cluster.`,
    );
  }

  /** It does not retry. Throws a `JobError` that starts with `place` if the tag or edge does not exist. */
  async describe(kind: Scanned['kind'], name: string, place: string, signal: AbortSignal): Promise<Scanned> {
    const description = await describe(this.graph, { kind, name, place }, signal);
    const facts = await this.metad.schema(this.space, { kind, name }, signal);
    const { vid, properties } = description;
    if (
      facts === undefined ||
      facts.columns.map((own) => own.name).join('.') !== properties.map((own) => own.name).join('.')
    ) {
      throw new RetriableError(`${place}: the schema of ${kind} ${quote(name)} is being changed. Try again.`);
    }
    const keyColumns = (kind === 'tag' ? VERTEX_KEY : EDGE_KEY).map((own, part): ScanColumn => ({
      name: own,
      kind: vid.kind === 'int64' || part === 2 ? 'int' : 'string',
    }));
    const columns = [...keyColumns, ...properties.map((own) => ({ name: own.name, kind: own.type.kind }))];
    return {
      kind,
      name,
      description,
      facts,
      keyColumns,
      selection: new Selection({ kind, name, id: facts.id }, columns),
    };
  }

  async names(kind: Scanned['kind'], signal: AbortSignal): Promise<string[]> {
    return (await this.graph.query(`SHOW ${kind.toUpperCase()}S`, signal)).map((row) => String(row.Name));
  }

  /**
   * Reads a row from one partition of each leader. It does not retry, so that an unreachable server is reported as an
   * error.
   */
  async probe(selection: Selection, signal: AbortSignal): Promise<void> {
    const placements = [...(await this.#locate(signal))];
    const samples = new Map(
      placements.map(([partition, { leader }]) => [leader && settings.showAddress(leader), partition]),
    );
    for (const partition of samples.values()) await this.page(selection, partition, undefined, signal, 1);
  }

  /** Yields every row, one partition after another. It retries during outages. */
  async *batches(selection: Selection, signal: AbortSignal): AsyncIterable<RowBatch> {
    for (let partition = 1; partition <= this.space.partitions; partition++) {
      let page: Page | undefined;
      do {
        const cursor = page?.cursor;
        page = await this.graph.retrier.retry(() => this.page(selection, partition, cursor, signal), signal);
        if (page.rows.length > 0) yield page.rows;
      } while (page.cursor !== undefined);
    }
  }

  /**
   * Asks each replica at most once, starting with the leader. Throws a `RetriableError` if no replica returns the page.
   */
  async page(
    selection: Selection,
    partition: number,
    cursor: Buffer | undefined,
    signal: AbortSignal,
    maxRows = Infinity,
  ): Promise<Page> {
    if (this.#nextPageAt > performance.now()) await sleep(this.#nextPageAt - performance.now(), signal);
    const placement = (await this.#locate(signal)).get(partition);
    const hosts = [placement?.leader ?? [], placement?.peers ?? []].flat();
    const failures = new Map<string, string>();
    for (let host = hosts.shift(); host !== undefined; host = hosts.shift()) {
      const name = settings.showAddress(host);
      if (failures.has(name)) continue;
      const answer = await this.#requestPage(host, selection, { partition, cursor, maxRows }, signal);
      if (typeof answer === 'string') failures.set(name, answer);
      else if ('code' in answer) {
        failures.set(name, `${name} ${this.#describeError(answer, selection, name)}`);
        if (answer.leader !== undefined) hosts.unshift(answer.leader);
      } else {
        if (placement !== undefined) placement.leader = host;
        this.#unknownSince.delete(selection);
        this.#nextPageAt =
          performance.now() + (answer.rows.length * 1000) / (this.#config['nebula.scan.rate'] ?? Infinity);
        return answer;
      }
    }
    this.#placements = undefined;
    // Without this check, a scan of a dropped space would retry forever.
    if ((await this.metad.space(signal)).id !== this.space.id)
      throw changed(`Space ${quote(this.#config['nebula.space'])}`);
    throw new RetriableError(
      `Cannot read partition ${partition} from storaged (${[...failures.values()].join('; ') || 'metad names no server for it'}). ` +
        'If a server is running but cannot be reached under that address, map the address in nebula.address.map.',
    );
  }

  async #locate(signal: AbortSignal): Promise<ReadonlyMap<number, Placement>> {
    return (this.#placements ??= await this.metad.placements(this.space, signal));
  }

  /** Requests a page from one server. If the server cannot be reached, it returns a phrase for the error message. */
  async #requestPage(
    host: Address,
    selection: Selection,
    { partition, cursor, maxRows }: { partition: number; cursor: Buffer | undefined; maxRows: number },
    signal: AbortSignal,
  ): Promise<Page | PartitionError | string> {
    const config = this.#config;
    const address = config['nebula.address.map']?.(host) ?? host;
    const [advertised, reached] = [host, address].map(settings.showAddress);
    const name = advertised === reached ? advertised : `${advertised}, mapped to ${reached}`;
    const tls = tlsFor('storaged', config);
    const method = selection.kind === 'tag' ? 'scanVertex' : 'scanEdge';
    const ceiling = Math.min(maxRows, config['nebula.scan.batch'], config['nebula.scan.rate'] ?? Infinity);
    for (let limit = Math.min(ceiling, this.#limits.get(selection) ?? FIRST_ROWS); ; limit = Math.ceil(limit / 8)) {
      const request = { space: this.space.id, partition, cursor, limit };
      try {
        const timeout = config['nebula.connection.timeout'];
        const input = await call(
          address,
          { method, write: (out) => writeRequest(out, selection, request), tls, timeout },
          signal,
        );
        const answer = readPage(input, selection);
        const length = 'rows' in answer ? answer.rows.length : 0;
        if (length > 0) this.#limits.set(selection, Math.ceil((length * PAGE_BYTES) / input.bytes.length));
        return answer;
      } catch (error) {
        signal.throwIfAborted();
        if (error instanceof AnswerTooLarge && limit > 1) continue;
        if (error instanceof Malformed) {
          throw new JobError(
            `The answer of ${name} is not that of a storaged, or has a row above 64 MiB. Check nebula.address.map and nebula.tls.storage.`,
          );
        }
        const refusal = tls?.refusal(error, `storaged at ${name}`, 'nebula.address.map');
        if (refusal instanceof ConnectError) throw refusal;
        return `${name}: ${messageOf(error)}`;
      }
    }
  }

  /** Returns a phrase that describes a retriable partition error. Throws if a schema error has lasted too long. */
  #describeError({ code }: PartitionError, selection: Selection, server: string): string {
    if (!SCHEMA_CODES.includes(code)) return code === -4 ? 'is not its leader' : `answered with code ${code}`;
    const since = this.#unknownSince.get(selection) ?? performance.now();
    this.#unknownSince.set(selection, since);
    const what = `${selection.kind} ${quote(selection.name)}`;
    if (performance.now() - since < PROPAGATION_MILLISECONDS) return `does not have the present schema of ${what} yet`;
    throw new FatalError(
      `storaged at ${server} cannot read ${what} (code ${code}). Its schema has been changed during the scan, or has ` +
        'a NOT NULL property that older rows lack. Run again; if that fails, give the property a default.',
    );
  }
}

function changed(what: string): FatalError {
  return new FatalError(`${what} was dropped and created again while it was being read. Run again.`);
}

async function metadAddresses(graph: Graph, config: ScanConfig, signal: AbortSignal): Promise<readonly Address[]> {
  const given = config['nebula.address.meta'];
  if (given instanceof JobError) throw given;
  if (given !== undefined) return given;
  const { data } = await graph.execute(Buffer.from('SHOW HOSTS META'), signal, { inSpace: false });
  const hosts = (data?.rows ?? []).map(({ values: [host, port] }) => ({
    host: String(host.sVal),
    port: Number(canonical(port)),
  }));
  return hosts.map((host) => config['nebula.address.map']?.(host) ?? host);
}
