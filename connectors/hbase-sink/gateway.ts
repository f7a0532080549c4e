import { FatalError, JobError, messageOf, RetriableError } from '../../src/api/index.ts';
import { HttpClient, type Method } from '../../src/http/index.ts';
import { excerpt } from '../../src/text/index.ts';
import { TlsClient } from '../../src/tls/index.ts';
import type { HBaseJob } from './settings.ts';
import type { Target } from './target.ts';

const MAX_REPLY_BYTES = 128 * 2 ** 20;
const CELLS_PER_REPLY = 10_000;
const OUTAGES = [408, 410, 429, 500, 502, 503, 504];

/** The gateway, or HBase behind it, denies the request. */
export class ForbiddenError extends FatalError {}

export interface StoredCell {
  readonly value: Buffer;
  readonly timestamp: number;
}

/** A row's cells by qualifier. Names of rows and cells have one character for each byte. */
export type StoredRow = Map<string, StoredCell>;

interface Reply {
  readonly status: number;
  readonly location: string | undefined;
  readonly text: string;
}

/** HBase's REST gateway. A call throws during an outage, and it is safe to repeat each call. */
export class Gateway {
  readonly #url: string;
  readonly #http: HttpClient;
  readonly #tls: TlsClient;

  /** The constructor does no I/O. */
  constructor(url: string, job: HBaseJob) {
    this.#url = url;
    this.#tls = new TlsClient('hbase.tls', job);
    const timeout = job['hbase.timeout'];
    this.#http = new HttpClient({ timeouts: { connect: timeout, idle: timeout }, tls: this.#tls, reuse: 'never' });
    if (this.#tls.isConfigured && url.startsWith('http:')) {
      throw new JobError('hbase.url starts with http://, but hbase.tls is set. Make it https://.');
    }
  }

  /** This needs the gateway to reach the master. */
  async namespaces(signal: AbortSignal): Promise<string[]> {
    const reply = await this.#ask('GET', '/namespaces', [200], signal);
    return this.#list<string>(reply, 'Namespace', (name) => typeof name === 'string');
  }

  /** Gives `undefined` if there is no such table. */
  async families(table: string, signal: AbortSignal): Promise<string[] | undefined> {
    const reply = await this.#ask('GET', pathOf(table, 'schema'), [200, 404], signal);
    if (reply.status === 404) return undefined;
    const families = this.#list<{ name: string }>(reply, 'ColumnSchema', ({ name }) => typeof name === 'string');
    return families.map(({ name }) => name);
  }

  /** The first row key of each region but the first, in order. A table that does not exist has none. */
  async boundaries(table: string, signal: AbortSignal): Promise<Buffer[]> {
    const reply = await this.#ask('GET', pathOf(table, 'regions'), [200, 404], signal);
    if (reply.status === 404) return [];
    return this.#list<{ startKey: string }>(reply, 'Region', ({ startKey }) => typeof startKey === 'string')
      .map(({ startKey }) => Buffer.from(startKey, 'base64'))
      .filter(({ length }) => length > 0)
      .sort((a, b) => a.compare(b));
  }

  /** Creates the table of these targets and its namespace, unless the table exists. Returns whether it was created. */
  async create(targets: readonly Target[], compression: string, signal: AbortSignal): Promise<boolean> {
    const [{ namespace, table }] = targets;
    // For a table that exists, the same request would disable it and replace its families' settings.
    if ((await this.families(table, signal)) !== undefined) return false;
    if (!(await this.namespaces(signal)).includes(namespace)) {
      await this.#ask('POST', `/namespaces/${encodeURIComponent(namespace)}`, [201], signal);
    }
    const ColumnSchema = targets.map(({ family }) => ({ name: family, COMPRESSION: compression.toUpperCase() }));
    await this.#ask('POST', pathOf(table, 'schema'), [200, 201, 304], signal, { name: table, ColumnSchema });
    return true;
  }

  /**
   * Reads the rows that have cells in the target, by key. It uses a scanner, because the gateway's other read requests
   * cannot express every key in every version of HBase 2.
   */
  async rows({ table, family }: Target, keys: readonly Buffer[], signal: AbortSignal): Promise<Map<string, StoredRow>> {
    const sorted = keys.toSorted((a, b) => a.compare(b)).map((key) => key.toString('base64'));
    const ranges = sorted.map((key) => ({
      startRow: key,
      startRowInclusive: true,
      stopRow: key,
      stopRowInclusive: true,
    }));
    const { location = '' } = await this.#ask('POST', pathOf(table, 'scanner'), [201], signal, {
      startRow: sorted[0],
      column: [Buffer.from(family).toString('base64')],
      batch: CELLS_PER_REPLY,
      caching: keys.length,
      cacheBlocks: false,
      filter: JSON.stringify({ type: 'MultiRowRangeFilter', ranges }),
    });
    // Behind a proxy, the rest of the location need not be an address that we can reach.
    const scanner = pathOf(table, `scanner/${encodeURIComponent(location.slice(location.lastIndexOf('/') + 1))}`);
    const rows = new Map<string, StoredRow>();
    for (let bytes = 0; ;) {
      const reply = await this.#ask('GET', scanner, [200, 204, 404], signal);
      if (reply.status === 404) throw new RetriableError(`The gateway at ${this.#url} has lost a scanner.`);
      if (reply.status === 204) break;
      if ((bytes += reply.text.length) > MAX_REPLY_BYTES) throw this.#tooMuch();
      type Row = { key: string; Cell: { column: string; timestamp: number; $: string }[] };
      for (const row of this.#list<Row>(reply, 'Row', ({ Cell }) => Array.isArray(Cell))) {
        const key = Buffer.from(row.key, 'base64').toString('latin1');
        const cells = rows.get(key) ?? new Map<string, StoredCell>();
        rows.set(key, cells);
        for (const { column, timestamp, $: value } of row.Cell) {
          const qualifier = Buffer.from(column, 'base64').toString('latin1', Buffer.byteLength(family) + 1);
          cells.set(qualifier, { value: Buffer.from(value, 'base64'), timestamp });
        }
      }
    }
    await this.#ask('DELETE', scanner, [200, 404], signal);
    return rows;
  }

  #list<T>({ text }: Reply, name: string, isValid: (item: T) => boolean): T[] {
    try {
      const list = (JSON.parse(text) as Record<string, T[]>)[name];
      if (list.every(isValid)) return list;
    } catch {
      // A reply of any other form does not come from the gateway.
    }
    throw this.#notTheGateway('an answer that the gateway would not give');
  }

  async #ask(method: Method, path: string, wanted: number[], signal: AbortSignal, body?: object): Promise<Reply> {
    const reply = await this.#send(method, path, body, signal).catch((cause: unknown) => {
      signal.throwIfAborted();
      if (String((cause as NodeJS.ErrnoException).code).startsWith('HPE_'))
        throw this.#notTheGateway('another protocol');
      throw (
        this.#tls.refusal(cause, `the gateway at ${this.#url}`, 'hbase.url') ??
        new RetriableError(
          `The HBase gateway at ${this.#url} cannot be reached (${messageOf(cause)}). Start it, or check hbase.url.`,
        )
      );
    });
    const { status, text } = reply;
    if (wanted.includes(status)) return reply;
    // A status line, and then perhaps a Java stack trace or a page of HTML.
    const cause = /[\w.]+(Exception|Error)\b[^\n<]*/.exec(text)?.[0] ?? text.trim().split('\n', 1)[0];
    const said = `The HBase gateway at ${this.#url} answered ${method} ${path} with ${status} (${excerpt(cause.trim())}).`;
    if (status === 401)
      throw new FatalError(`${said} Signing in is not supported. Use a gateway that does not ask for it.`);
    if (status === 403) {
      throw new ForbiddenError(`${said} Check that it is not read-only, and that its user has that right in HBase.`);
    }
    if (OUTAGES.includes(status) && !/DoNotRetryIOException|QuotaExceeded|ConstraintException/.test(text)) {
      throw new RetriableError(`${said} Check that HBase is up.`);
    }
    throw path === '/namespaces'
      ? this.#notTheGateway(`status ${status}`)
      : new FatalError(`${said} See the gateway's log.`);
  }

  async #send(method: Method, path: string, json: object | undefined, signal: AbortSignal): Promise<Reply> {
    const headers = { accept: 'application/json', ...(json && { 'content-type': 'application/json' }) };
    const body = json && Buffer.from(JSON.stringify(json));
    const response = await this.#http.send({ method, url: new URL(this.#url + path), headers, body }, signal);
    const text = await response.text(MAX_REPLY_BYTES);
    if (text === undefined) throw this.#tooMuch();
    return { status: response.status, location: response.headers.location, text };
  }

  #notTheGateway(sign: string): FatalError {
    return new FatalError(
      `${this.#url} is not HBase's REST gateway (${sign}). Set hbase.url to the port of "hbase rest", which is 8080 by default.`,
    );
  }

  #tooMuch(): FatalError {
    return new FatalError(
      `The HBase gateway at ${this.#url} sent over 128 MiB for one batch of rows. To verify such rows, take a smaller sample.`,
    );
  }
}

/** With the namespace always in it, no table's path is one of the gateway's own, such as `/version`. */
function pathOf(table: string, resource: string): string {
  return `/${table.split(':').map(encodeURIComponent).join(':')}/${resource}`;
}
