import { once } from 'node:events';
import http from 'node:http';
import { createRequire } from 'node:module';
import net from 'node:net';
import { onTestFinished } from 'vitest';

// The fake reads and writes with Thrift's own library, and so shares no wire code with the connector.
const driverRequire = createRequire(createRequire(import.meta.url).resolve('hive-driver'));
const thrift = driverRequire('thrift');
const { Processor } = driverRequire('../thrift/gen-nodejs/TCLIService.js');
const { TTypeId } = driverRequire('../thrift/gen-nodejs/TCLIService_types.js');

export type Wire = 'sasl' | 'nosasl' | 'http';

/** The output side of one connection. */
export interface Line {
  write(bytes: Buffer): void;
  /** Ends an HTTP response. */
  end(): void;
  cut(): void;
}

export interface Script {
  wire?: Wire;
  /** The one column of the result. */
  type?: string;
  qualifiers?: Record<string, number>;
  rows?: readonly string[];
  /** Fields that replace those of the ordinary answer to a call. */
  answer?(method: string): object | undefined;
  /** Sends the bytes of a reply, or of the login's (`SASL`), in some other way, and returns true if it did. */
  send?(method: string, bytes: Buffer, line: Line): boolean | undefined;
  /** Answers an HTTP request before Hive would see it, and returns true if it did. */
  intercept?(request: http.IncomingMessage, response: http.ServerResponse): boolean | undefined;
  /** Cuts each reply into SASL frames of this size. */
  frameBytes?: number;
}

export const errorReply = (errorMessage: string, more = {}) => ({ status: { statusCode: 3, errorMessage, ...more } });

/** A stand-in for HiveServer2 that answers every query with the same rows, and fails as it is told to. */
export async function startFakeHive(script: Script = {}) {
  const { wire = 'sasl', type = 'STRING', qualifiers = {}, rows = ['a', 'b'], frameBytes = Infinity } = script;
  const calls: { method: string; request: Record<string, unknown> }[] = [];
  const id = { guid: Buffer.alloc(16, 1), secret: Buffer.alloc(16, 2) };
  let next = 0;
  const typeQualifiers = {
    qualifiers: Object.fromEntries(Object.entries(qualifiers).map(([name, i32Value]) => [name, { i32Value }])),
  };
  const typeDesc = { types: [{ primitiveEntry: { type: TTypeId[`${type}_TYPE`], typeQualifiers } }] };
  const ordinary: Record<string, (request: { maxRows: unknown }) => object> = {
    OpenSession: () => ({ serverProtocolVersion: 9, sessionHandle: { sessionId: id } }),
    ExecuteStatement: () => (
      (next = 0),
      { operationHandle: { operationId: id, operationType: 0, hasResultSet: true } }
    ),
    GetOperationStatus: () => ({ operationState: 2 }),
    GetResultSetMetadata: () => ({ schema: { columns: [{ columnName: 't.cell', typeDesc, position: 1 }] } }),
    FetchResults({ maxRows }) {
      const values = rows.slice(next, (next += Number(maxRows)));
      const columns = [{ stringVal: { values, nulls: Buffer.alloc(0) } }];
      return { hasMoreRows: false, results: { startRowOffset: 0, rows: [], columns } };
    },
    CancelOperation: () => ({}),
    CloseOperation: () => ({}),
    CloseSession: () => ({}),
  };
  const handlers = Object.entries(ordinary).map(([method, usual]) => [
    method,
    (request: { maxRows: unknown }, reply: (error: null, answer: object) => void) => {
      calls.push({ method, request });
      reply(null, { status: { statusCode: 0 }, ...usual(request), ...script.answer?.(method) });
    },
  ]);
  const processor = new Processor(Object.fromEntries(handlers));

  function send(method: string, bytes: Buffer, line: Line) {
    if (script.send?.(method, bytes, line)) return;
    line.write(bytes);
    line.end();
  }
  function serve(request: Buffer, line: Line) {
    const output = new thrift.TBufferedTransport(undefined, (reply: Buffer) =>
      send(calls.at(-1)!.method, wire === 'sasl' ? framed(reply, frameBytes) : reply, line),
    );
    const input = new thrift.TBinaryProtocol(new thrift.TFramedTransport(request));
    processor.process(input, new thrift.TBinaryProtocol(output));
  }

  const sockets = new Set<net.Socket>();
  const server =
    wire === 'http'
      ? http.createServer(async (request, response) => {
          const body = Buffer.concat(await request.toArray());
          if (script.intercept?.(request, response)) return;
          const cut = () => void request.socket.end();
          serve(body, { write: (bytes) => void response.write(bytes), end: () => void response.end(), cut });
        })
      : net.createServer({ noDelay: true }, (socket) => {
          const line = { write: (bytes: Buffer) => void socket.write(bytes), end() {}, cut: () => void socket.end() };
          // Requests are short, so each comes as one chunk.
          socket.on('data', (chunk: Buffer) => {
            if (wire === 'sasl' && chunk[0] === 1) send('SASL', Buffer.from([5, 0, 0, 0, 0]), line);
            else serve(wire === 'sasl' ? chunk.subarray(4) : chunk, line);
          });
        });
  server.on('connection', (socket: net.Socket) => {
    sockets.add(socket.on('error', () => {}).on('close', () => sockets.delete(socket)));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const stop = () => {
    for (const socket of sockets) socket.destroy();
    return new Promise<void>((resolve) => server.close(() => resolve()));
  };
  onTestFinished(stop);
  return {
    calls,
    sockets,
    stop,
    methods: () => calls.map(({ method }) => method),
    /** The settings of a source that reads from this server. */
    settings: {
      'hive.server': `127.0.0.1:${(server.address() as net.AddressInfo).port}`,
      'hive.auth': wire === 'nosasl' ? 'nosasl' : 'none',
      'hive.transport': wire === 'http' ? 'http' : 'binary',
      exec: 'SELECT * FROM t',
    },
  };
}

function framed(reply: Buffer, frameBytes: number): Buffer {
  const parts = [];
  for (let at = 0; at < reply.length; at += frameBytes) {
    const frame = reply.subarray(at, Math.min(reply.length, at + frameBytes));
    const head = Buffer.alloc(4);
    head.writeUInt32BE(frame.length);
    parts.push(head, frame);
  }
  return Buffer.concat(parts);
}
