import { setImmediate as turn } from 'node:timers/promises';
import { describe, expect, test, vi } from 'vitest';
import { FatalError, JobError, RetriableError } from '../../../src/api/index.ts';
import { collect } from '../source-conformance.ts';
import { type Line, errorReply, type Script, startFakeHive, type Wire } from './fake-hive.ts';
import { failureOf, type Given, never, openHive, readAll } from './opening.ts';

const many = Array.from({ length: 1000 }, (_, index) => `rów ${index}`);
const query = { id: 'exec', name: 'exec', version: '' };
const until = (check: () => void) => vi.waitFor(check, { timeout: 20_000, interval: 5 });

async function fake(script: Script = {}, given: Given = {}) {
  const hive = await startFakeHive(script);
  return { ...hive, source: openHive({ ...hive.settings, ...given }) };
}

async function failure(script: Script, given?: Given) {
  return failureOf(readAll((await fake(script, given)).source));
}

/** Sends one call's replies in another way. */
const on = (wanted: string, how: (bytes: Buffer, line: Line) => unknown): Script => ({
  send: (method, bytes, line) => method === wanted && (how(bytes, line), true),
});

describe.each<Wire>(['sasl', 'nosasl', 'http'])('over %s', (wire) => {
  const calls = ['OpenSession', 'ExecuteStatement', 'GetOperationStatus', 'FetchResults', 'CloseOperation'];
  if (wire === 'sasl') calls.unshift('SASL');

  test('replies may arrive a byte at a time, and in frames that are cut anywhere', async () => {
    const sendByteByByte = async (bytes: Buffer, line: Line) => {
      for (const byte of bytes) await turn(line.write(Buffer.of(byte)));
      line.end();
    };
    const rows = ['', ...many.slice(0, 20)];
    const { source } = await fake({
      wire,
      rows,
      frameBytes: 7,
      send: (_, ...reply) => Boolean(sendByteByByte(...reply)),
    });
    expect((await readAll(source)).rows.flat()).toEqual(rows);
  });

  test.each(calls)('a connection that is cut in the reply to %s is an outage', async (call) => {
    const cut = on(call, (bytes, line) => (line.write(bytes.subarray(0, -2)), line.cut()));
    expect(await failure({ wire, ...cut })).toBeInstanceOf(RetriableError);
  });

  test.each(calls)('silence after %s is an outage', async (call) => {
    const hive = await startFakeHive({ wire, ...on(call, () => {}) });
    const error = await failureOf(readAll(openHive({ ...hive.settings, 'hive.timeout': '100ms' })));
    expect(error).toBeInstanceOf(RetriableError);
    expect(error.message).toContain('no answer within 0.1 s');
  });

  test('a port that is closed is an outage', async () => {
    const { source, stop } = await fake({ wire });
    await stop();
    const error = await failureOf(readAll(source));
    expect([error.name, error.message]).toEqual(['RetriableError', expect.stringContaining('ECONNREFUSED')]);
  });

  test('an answer that is not Thrift is a mistake in the job', async () => {
    const garbage = Buffer.from(`${wire === 'sasl' ? '\0\0\0\x0f' : ''}<html>no</html>`);
    const error = await failure({ wire, ...on('OpenSession', (_, line) => (line.write(garbage), line.end())) });
    expect([error.name, error.message]).toEqual(['JobError', expect.stringContaining('not answer as a HiveServer2')]);
  });

  test.each(['GetOperationStatus', 'FetchResults'])(
    'an abort while %s hangs cancels the query and closes the session',
    async (call) => {
      const { source, methods, sockets } = await fake({ wire, ...on(call, () => {}) });
      const stop = new AbortController();
      const reading = failureOf(collect(source.read(query, {}, stop.signal)));
      await until(() => expect(methods()).toContain(call));
      stop.abort();
      expect((await reading).name).toBe('AbortError');
      await source.close();
      expect(methods().slice(-3)).toEqual([call, 'CancelOperation', 'CloseSession']);
      await until(() => expect(sockets.size).toBe(0));
    },
  );

  test('a session that opens after the abort is closed', async () => {
    const stop = new AbortController();
    const late = on('OpenSession', (bytes, line) => (stop.abort(), line.write(bytes), line.end()));
    const { source, methods } = await fake({ wire, ...late });
    await expect(collect(source.read(query, {}, stop.signal))).rejects.toThrow('aborted');
    await source.close();
    expect(methods()).toEqual(['OpenSession', 'CloseSession']);
  });

  test('a page over the limit makes the next try ask for fewer rows, and a row over it stops the entry', async () => {
    const huge = on('FetchResults', (bytes, line) => {
      if (wire === 'http') return line.write(Buffer.alloc(65 << 20));
      // The length of the frame, or that of the first cell.
      bytes.writeInt32BE(65 << 20, wire === 'sasl' ? 0 : bytes.indexOf('needle') - 4);
      line.write(bytes);
    });
    const { source, calls } = await fake({ wire, rows: ['needle'], ...huge });
    expect(await failureOf(readAll(source))).toBeInstanceOf(RetriableError);
    const error = await failureOf(readAll(source));
    expect([error.name, error.message]).toEqual(['FatalError', expect.stringContaining('row is longer than 64 MiB')]);
    const fetches = calls.filter(({ method }) => method === 'FetchResults');
    expect(fetches.map(({ request }) => Number(request.maxRows))).toEqual([16, 1]);
  });
});

test('a query is one split, whose content may change though its version does not', async () => {
  expect(await (await fake()).source.splits(never)).toEqual([{ ...query, volatile: true }]);
});

describe('sessions', () => {
  test('a query is polled until it has finished, and its session serves the next read', async () => {
    const states = [7, 1, 1];
    const { source, methods } = await fake({
      answer: (method) => (method === 'GetOperationStatus' ? { operationState: states.shift() ?? 2 } : undefined),
    });
    await readAll(source);
    await readAll(source);
    await source.close();
    const reading = ['GetOperationStatus', 'GetResultSetMetadata', 'FetchResults', 'FetchResults', 'CloseOperation'];
    const polls = Array(3).fill('GetOperationStatus');
    expect(methods()).toEqual([
      'OpenSession',
      'ExecuteStatement',
      ...polls,
      ...reading,
      'ExecuteStatement',
      ...reading,
      'CloseSession',
    ]);
  });

  test('leaving the loop early, or an abort between batches, cancels the query and closes the session', async () => {
    for (const how of ['leave', 'abort']) {
      const { source, methods } = await fake({ rows: many });
      const stop = new AbortController();
      const batches = source.read(query, {}, stop.signal)[Symbol.asyncIterator]();
      await batches.next();
      if (how === 'leave') await batches.return?.();
      else stop.abort();
      await until(() =>
        expect(
          methods()
            .filter((method) => method !== 'FetchResults')
            .slice(-2),
        ).toEqual(['CancelOperation', 'CloseSession']),
      );
    }
  });

  test('closing ends even when Hive never confirms it', async () => {
    const { source, sockets } = await fake(on('CloseSession', () => {}));
    await readAll(source);
    await source.close();
    await until(() => expect(sockets.size).toBe(0));
  });

  test('a server from before columnar results is refused, and not read as empty', async () => {
    const error = await failure({ answer: () => ({ serverProtocolVersion: 4 }) });
    expect(error.message).toContain('before Hive 0.13');
  });

  test('the oldest columnar protocol is asked for, since a server closes the connection on a version that it does not know', async () => {
    const { source, calls } = await fake({ answer: () => ({ serverProtocolVersion: 5 }) });
    expect((await readAll(source)).rows).toEqual([['a'], ['b']]);
    expect(calls[0].request.client_protocol).toBe(5);
  });

  test('an empty page is not the end while the server says that it has more rows, as Impala does', async () => {
    const page = (...values: string[]) => ({
      startRowOffset: 0,
      rows: [],
      columns: [{ stringVal: { values, nulls: Buffer.alloc(0) } }],
    });
    const answers = [page(), page('a'), page(), page(), page('b')].map((results) => ({ results, hasMoreRows: true }));
    const { source } = await fake({
      rows: [],
      answer: (method) => (method === 'FetchResults' ? answers.shift() : undefined),
    });
    expect((await readAll(source)).rows).toEqual([['a'], ['b']]);
  });

  test('rows in the packed form are refused, and not taken for none', async () => {
    const results = { startRowOffset: 0, rows: [], binaryColumns: Buffer.from('packed') };
    const error = await failure({ answer: (method) => (method === 'FetchResults' ? { results } : undefined) });
    expect(error.message).toContain('serialize.in.tasks=false');
  });

  test('an empty page is not the end if Hive has dropped the query', async () => {
    const answer = (method: string) =>
      method === 'CloseOperation' ? errorReply('Invalid OperationHandle: x') : undefined;
    expect(await failure({ answer })).toBeInstanceOf(RetriableError);
  });

  test('a server that takes only Kerberos is named as such', async () => {
    const text = Buffer.from('Unsupported mechanism type PLAIN');
    const error = await failure(on('SASL', (_, line) => line.write(Buffer.of(3, 0, 0, 0, text.length, ...text))));
    expect([error.name, error.message]).toEqual(['JobError', expect.stringContaining('Kerberos is not supported')]);
  });
});

describe('pages', () => {
  test('they shrink for wide rows and grow for narrow ones', async () => {
    const wide = await readAll((await fake({ rows: Array(60).fill('x'.repeat(100_000)) })).source);
    expect(wide.batches.map(({ rows }) => rows.length)).toEqual([16, 10, 10, 10, 10, 4]);
    const narrow = await readAll((await fake({ rows: Array(15_000).fill('x') })).source);
    expect(narrow.batches.map(({ rows }) => rows.length)).toEqual([16, 256, 4096, 10_000, 632]);
  });

  test('one is fetched ahead of the caller, and no more', async () => {
    const { source, methods } = await fake({ rows: many });
    await source.read(query, {}, never)[Symbol.asyncIterator]().next();
    const fetches = () => methods().filter((method) => method === 'FetchResults');
    await until(() => expect(fetches()).toHaveLength(2));
    await source.close();
    expect(fetches()).toHaveLength(2);
  });

  test("an older Hive's decimals and timestamps get the same format", async () => {
    const qualifiers = { precision: 9, scale: 2 };
    const decimals = await readAll((await fake({ type: 'DECIMAL', qualifiers, rows: ['1', '-0.5', '1E+3'] })).source);
    expect(decimals.rows.flat()).toEqual(['1.00', '-0.50']);
    expect(decimals.batches[0].unreadable).toMatchObject([{ line: 3, raw: Buffer.from('{"cell":"1E+3"}') }]);
    const rows = ['2020-10-10 10:10:00.0', '2020-10-10 10:10:10.10', '2020-10-10 00:00:00'];
    const times = await readAll((await fake({ type: 'TIMESTAMP', rows })).source);
    expect(times.rows.flat()).toEqual(['2020-10-10 10:10:00', '2020-10-10 10:10:10.1', '2020-10-10 00:00:00']);
  });
});

describe('failures that Hive reports', () => {
  const compiling = 'Error while compiling statement: FAILED: SemanticException';
  test.each([
    [RetriableError, 'Invalid SessionHandle: SessionHandle [1]', {}],
    [RetriableError, `${compiling} Unable to fetch table t. java.net.ConnectException: down`, { sqlState: '42000' }],
    [RetriableError, 'The background threadpool cannot accept new task for execution, please retry the operation', {}],
    [JobError, `${compiling} [Error 10011]: Invalid function f`, { sqlState: '42000', errorCode: 10011 }],
    [FatalError, 'Execution Error, return code 2 from org.apache.hadoop.hive.ql.exec.tez.TezTask. Vertex failed', {}],
  ])('%o is the class of "%s", from a call or from a query', async (kind, message, codes) => {
    const failed = { operationState: 5, errorMessage: message, ...codes };
    for (const [call, answer] of [
      ['ExecuteStatement', errorReply(message, codes)],
      ['GetOperationStatus', failed],
    ] as const) {
      expect((await failure({ answer: (method) => (method === call ? answer : undefined) })).name).toBe(kind.name);
    }
  });

  test('a query that Hive cancelled is an outage, and one that ran out of time is not', async () => {
    expect(await failure({ answer: () => ({ operationState: 3 }) })).toBeInstanceOf(RetriableError);
    expect((await failure({ answer: () => ({ operationState: 8 }) })).message).toContain('hive.query.timeout.seconds');
  });

  test('a message keeps its first line and last cause, and loses its stack trace and any password', async () => {
    const trace = '\n\tat org.apache.hive.A.b(A.java:1)\nCaused by: ';
    const message = `org.apache.hive.HiveSQLException: Bad sesame${trace}java.io.IOException: x${trace}java.io.EOFException: torn`;
    const error = await failure({ answer: () => errorReply(message) }, { 'hive.password': 'sesame' });
    expect(error.message).toBe('exec: the query failed in Hive: Bad …: torn. The log of HiveServer2 has the details.');
  });
});

describe('HTTP', () => {
  test.each([
    [503, {}, RetriableError, 'HTTP status 503'],
    [401, {}, JobError, 'refused the login'],
    [401, { 'www-authenticate': 'Negotiate' }, JobError, 'Kerberos is not supported'],
    [302, { location: '/elsewhere' }, JobError, 'hive.httpPath'],
  ])('the status %i %j fails the call', async (status, headers, kind, message) => {
    const error = await failure({ wire: 'http', intercept: (_, out) => Boolean(out.writeHead(status, headers).end()) });
    expect([error.name, error.message]).toEqual([kind.name, expect.stringContaining(message)]);
  });

  test('a cookie replaces the last one of its name', async () => {
    const seen: (string | undefined)[] = [];
    const intercept: Script['intercept'] = (request, response) => {
      response.setHeader('set-cookie', ['server=a; Path=/', `auth=n=${seen.push(request.headers.cookie)}; HttpOnly`]);
      return false;
    };
    await readAll((await fake({ wire: 'http', intercept })).source);
    expect(seen.slice(0, 3)).toEqual([undefined, 'server=a; auth=n=1', 'server=a; auth=n=2']);
  });
});
