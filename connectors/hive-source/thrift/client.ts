import type { Method } from 'hive-driver/thrift/gen-nodejs/TCLIService.js';
import { FatalError, messageOf, RetriableError } from '../../../src/api/index.ts';
import { ByteWriter } from '../../../src/bytes/index.ts';
import type { Endpoint } from '../endpoint.ts';
import { classify, type HiveError } from '../errors.ts';
import { HttpTransport } from './http-transport.ts';
import { EMPTY_PAGE, type Page, readPage } from './page.ts';
import { Malformed, Reader, REPLY, Type, Writer } from '../../../src/formats/thrift.ts';
import { SocketTransport } from './socket-transport.ts';
import { notHive, serverName, type Transport } from './transport.ts';

/** The handle of a session or an operation. We never look inside it, and only send it back to the server. */
export type Handle = object;

export interface Status extends HiveError {
  readonly statusCode: number;
}

interface Answer {
  readonly status: Status;
}

export interface ResultColumn {
  readonly name: string;
  /** The name of its `TTypeId`: `BIGINT`, `MAP`. Hive does not say what a nested type holds. */
  readonly type: string;
  readonly precision?: number;
  readonly scale?: number;
}

interface ColumnDescription {
  columnName: string;
  typeDesc: {
    types: {
      primitiveEntry: {
        type: number;
        typeQualifiers: { qualifiers: Record<string, { i32Value: number } | undefined> } | null;
      } | null;
    }[];
  };
}

/** Values of `TOperationState`. Any other value means that the query has not finished yet. */
export const State = { FINISHED: 2, CANCELLED: 3, CLOSED: 4, ERROR: 5, UNKNOWN: 6, TIMED_OUT: 8 } as const;

/**
 * A value of `TProtocolVersion`. Results are columnar from V6 on, and no later version adds anything that we use. A
 * server closes the connection if it does not know the version, so we ask for V6.
 */
const V6 = 5;
const FETCH_NEXT = 0;

/** The stubs are loaded on demand. They import the whole Thrift library, which would slow down jobs without Hive. */
async function loadStubs(): Promise<Stubs> {
  const service = await import('hive-driver/thrift/gen-nodejs/TCLIService.js');
  const types = await import('hive-driver/thrift/gen-nodejs/TCLIService_types.js');
  return { ...service.default, ...types.default };
}
type Stubs = typeof import('hive-driver/thrift/gen-nodejs/TCLIService.js').default &
  typeof import('hive-driver/thrift/gen-nodejs/TCLIService_types.js').default;
let loading: Promise<Stubs> | undefined;

/**
 * Makes the HiveServer2 calls that a source needs, one at a time.
 *
 * Each `Session` has its own client. The first call connects, and `disconnect` closes the connection. A call throws if the
 * connection fails or the reply is malformed. It does not check the status in the reply: the caller must do that.
 */
export class Client {
  readonly #endpoint: Endpoint;
  readonly #transport: Transport;
  readonly #stubs = (loading ??= loadStubs());
  #call: object | undefined;

  constructor(endpoint: Endpoint) {
    this.#endpoint = endpoint;
    this.#transport = endpoint.httpPath === undefined ? new SocketTransport(endpoint) : new HttpTransport(endpoint);
  }

  get busy(): boolean {
    return this.#call !== undefined;
  }

  /** Closes the connection, which fails any call in flight. A later call connects again. */
  disconnect(): void {
    this.#call = undefined;
    this.#transport.disconnect();
  }

  async openSession(): Promise<Answer & { sessionHandle: Handle }> {
    const { user: username, configuration } = this.#endpoint;
    const request = { client_protocol: V6, username, configuration };
    const answer = await this.#ask<{ sessionHandle: Handle; serverProtocolVersion: number }>('OpenSession', request);
    if (answer.sessionHandle !== null && answer.serverProtocolVersion < V6) {
      throw new FatalError(`${serverName(this.#endpoint)} speaks a protocol from before Hive 0.13. Use a newer one.`);
    }
    return answer;
  }

  closeSession(sessionHandle: Handle): Promise<Answer> {
    return this.#ask('CloseSession', { sessionHandle });
  }

  execute(sessionHandle: Handle, statement: string, runAsync: boolean): Promise<Answer & { operationHandle: Handle }> {
    return this.#ask('ExecuteStatement', { sessionHandle, statement, runAsync });
  }

  status(operationHandle: Handle): Promise<Answer & HiveError & { operationState: number }> {
    return this.#ask('GetOperationStatus', { operationHandle });
  }

  async columns(operationHandle: Handle): Promise<Answer & { columns: ResultColumn[] }> {
    type Metadata = { schema: { columns: ColumnDescription[] } | null };
    const { status, schema } = await this.#ask<Metadata>('GetResultSetMetadata', { operationHandle });
    const typeNames = new Map(Object.entries((await this.#stubs).TTypeId).map(([name, id]) => [id, name]));
    const columns = (schema?.columns ?? []).map(({ columnName: name, typeDesc }) => {
      const entry = typeDesc.types.at(0)?.primitiveEntry;
      const { precision, scale } = entry?.typeQualifiers?.qualifiers ?? {};
      const type = typeNames.get(entry?.type ?? -1)?.replace(/_TYPE$/, '') ?? 'STRING';
      return { name, type, precision: precision?.i32Value, scale: scale?.i32Value };
    });
    return { status, columns };
  }

  async fetch(operationHandle: Handle, maxRows: number): Promise<Answer & { page: Page; hasMoreRows: boolean }> {
    return this.#ask('FetchResults', { operationHandle, orientation: FETCH_NEXT, maxRows }, readFetched);
  }

  cancel(operationHandle: Handle): Promise<Answer> {
    return this.#ask('CancelOperation', { operationHandle });
  }

  closeOperation(operationHandle: Handle): Promise<Answer> {
    return this.#ask('CloseOperation', { operationHandle });
  }

  /** If `read` is given, it parses the reply instead of the generated code, unless the reply is an exception. */
  async #ask<T>(method: Method, request: object, read?: (input: Reader, stubs: Stubs) => unknown): Promise<Answer & T> {
    const call = (this.#call = {});
    try {
      const stubs = await this.#stubs;
      if (this.#call !== call) throw new RetriableError(`${serverName(this.#endpoint)}: the connection was closed.`);
      const output = { out: new ByteWriter(), flush() {} };
      const stub = new stubs.Client(output, Writer);
      const outcome: { error?: unknown; answer?: unknown } = {};
      stub[method](request, (error, answer) => Object.assign(outcome, { error, answer }));

      const input = new Reader(await this.#transport.exchange(output.out.view()));
      const { name, type, sequence } = input.readMessageBegin();
      if (name !== method) throw new Malformed();
      if (read !== undefined && type === REPLY) outcome.answer = read(input, stubs);
      else stub[`recv_${method}`](input, type, sequence);
      if (outcome.error) {
        const hiveError = { errorMessage: messageOf(outcome.error), sqlState: null, errorCode: null };
        throw classify(hiveError, serverName(this.#endpoint), this.#endpoint.password);
      }
      if (typeof (outcome.answer as Answer | undefined)?.status?.statusCode !== 'number') throw new Malformed();
      return outcome.answer as Answer & T;
    } catch (error) {
      throw error instanceof Malformed ? notHive(this.#endpoint) : error;
    } finally {
      if (this.#call === call) this.#call = undefined;
    }
  }
}

/** The result of `FetchResults`, whose field 0 is a `TFetchResultsResp`. */
function readFetched(input: Reader, { TStatus }: Stubs): { status: object; page: Page; hasMoreRows: boolean } {
  const answer = { status: new TStatus(), page: EMPTY_PAGE, hasMoreRows: false };
  input.fields((outer, outerType) => {
    if (outer !== 0 || outerType !== Type.STRUCT) return false;
    input.fields((id, type) => {
      if (id === 1 && type === Type.STRUCT) answer.status.read(input);
      else if (id === 2 && type === Type.BOOL) answer.hasMoreRows = input.readBool();
      else if (id === 3 && type === Type.STRUCT) answer.page = readPage(input);
      else return false;
      return true;
    });
    return true;
  });
  return answer;
}
