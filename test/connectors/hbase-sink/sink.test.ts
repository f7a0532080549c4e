import { describe, expect, it } from 'vitest';
import { targetOf } from '../../../connectors/hbase-sink/target.ts';
import { type Changes, FatalError, RetriableError, RowBatch, textSchema } from '../../../src/api/index.ts';
import { createAuthority, startTlsProxy } from '../../harness/certificates.ts';
import { scratch } from '../../harness/job.ts';
import { never } from '../../harness/kafka.ts';
import { openSink, scriptedGateway } from './rig.ts';

const written = (columns: string[], ...rows: (string | Buffer | null)[][]): Changes[] => [
  { action: 'write', rows: RowBatch.of(textSchema(columns), rows) },
];

describe('names', () => {
  it.each([
    ['name: t', 'default:t', 'default'],
    ['name: "ns:t.1"', 'ns:t.1', 'default'],
    ['name: t, namespace: ns, columnFamily: "a b"', 'ns:t', 'a b'],
  ])('%s is table %s and family %s', (entry, table, family) => {
    expect(targetOf(openSink('', entry).entry)).toMatchObject({ table, family });
  });

  it.each([
    ['name: "../t"', 'no table named "../t"'],
    ['name: "-Dx"', 'no table named "-Dx"'],
    ['name: "a:b:c"', 'no table named "b:c"'],
    ['name: t, namespace: "a-b"', 'no namespace named "a-b"'],
    ['name: "hbase:meta"', "holds HBase's own tables"],
    ['name: "a:t", namespace: a', 'both in name and by namespace'],
    ['name: t, columnFamily: "a/b"', 'no column family named "a/b"'],
    ['name: t, columnFamily: ".."', 'no column family named ".."'],
  ])('%s is refused with its line', (entry, message) => {
    expect(() => openSink('', entry)).toThrow(new RegExp(`job.conf:3: table .*${message}`));
  });
});

describe('checking', () => {
  it('shows rows as statements in which their text stays text, and names those that have no valid key', async () => {
    const { sink, entry } = openSink();
    const rows = [
      ["it's", '#{x}\\'],
      [null, 'a'],
      [Buffer.of(0xff, 0x22), null],
      ['', 'a'],
      ['k'.repeat(32_768), 'a'],
    ];
    const { statements, rejected } = await sink.check(entry, written(['id', 'v'], ...rows), never);
    expect(statements).toEqual([
      String.raw`put 'default:t', 'it\'s', 'f:id', 'it\'s'`,
      String.raw`put 'default:t', 'it\'s', 'f:v', '#{x}\\'`,
      String.raw`put 'default:t', "\xFF\x22", 'f:id', "\xFF\x22"`,
      String.raw`deleteall 'default:t', "\xFF\x22", 'f:v'`,
    ]);
    expect(rejected.map(({ index, error }) => [index, error.reason])).toEqual([
      [1, 'missing id'],
      [3, 'missing id'],
      [4, 'wrong key length'],
    ]);
  });

  it('refuses two columns of one name', async () => {
    const { sink, entry } = openSink();
    await expect(sink.check(entry, written(['id', 'v', 'v'], ['1', 'a', 'b']), never)).rejects.toThrow(
      'more than one column is named "v"',
    );
  });

  it('treats keys as equal only if their bytes are equal', async () => {
    const { sink, entry } = openSink();
    const keys = await sink.identify(entry, written(['id'], ['7'], ['007'], [' 7'], [null]));
    expect(keys).toEqual(['7', '007', ' 7', undefined]);
  });

  it('asks for an address only if the files are to be loaded, and for a path that is a folder', async () => {
    await expect(openSink().sink.connect(never)).resolves.toBeUndefined();
    await expect(openSink('load: true').sink.connect(never)).rejects.toThrow('hbase.url is missing');
    await expect(openSink('path: job.conf').sink.connect(never)).rejects.toThrow('which is not a folder');
  });
});

describe('the gateway', () => {
  it.each([
    [
      503,
      'Unavailable\r\njava.net.ConnectException: refused\n\tat x',
      RetriableError,
      '(java.net.ConnectException: refused)',
    ],
    [403, 'Forbidden', FatalError, 'not read-only'],
    [401, '', FatalError, 'Signing in is not supported'],
    [404, '<html>', FatalError, "is not HBase's REST gateway"],
    [200, '{"Namespace":1}', FatalError, "is not HBase's REST gateway"],
  ])('that answers %i %j is classed and explained', async (status, body, kind, message) => {
    const { settings } = await scriptedGateway(() => [status, body]);
    const connecting = openSink(settings).sink.connect(never);
    await expect(connecting).rejects.toThrow(kind);
    await expect(connecting).rejects.toThrow(message);
  });

  it('counts as down when it does not answer within hbase.timeout', async () => {
    const { settings } = await scriptedGateway(() => undefined);
    const connecting = openSink(`${settings}, timeout: 50ms`).sink.connect(never);
    await expect(connecting).rejects.toThrow(RetriableError);
    await expect(connecting).rejects.toThrow('no answer within 50 ms');
  });

  it('is waited for, and is not asked again for a table that it made without saying so', async () => {
    let exists = false;
    const { settings, requests } = await scriptedGateway((request) => {
      if (request === 'GET /namespaces') return [200, '{"Namespace":["default"]}'];
      if (request.startsWith('GET')) return exists ? [200, '{"ColumnSchema":[{"name":"f"}]}'] : [404, ''];
      exists = true;
      return [503, ''];
    });
    const { sink, entry } = openSink(settings);
    const definition = sink.define([{ entry, batches: [] }]);
    expect(definition.statements).toEqual(["create 'default:t', { NAME => 'f', COMPRESSION => 'GZ' }"]);
    await definition.apply(never);
    expect(requests.filter((request) => !request.startsWith('GET'))).toEqual(['POST /default:t/schema']);
  });

  it('is reached over TLS only if its certificate is trusted', async () => {
    const { address } = await scriptedGateway(() => [200, '{"Namespace":[]}']);
    const authority = createAuthority(scratch().folder);
    const url = `load: true, url: "https://${await startTlsProxy(address, authority.issue('gateway'))}"`;
    const trust = `tls.caFile: "${authority.caFile}"`;
    await expect(openSink(`${url}, ${trust}`).sink.connect(never)).resolves.toBeUndefined();
    await expect(openSink(url).sink.connect(never)).rejects.toThrow('Set hbase.tls.caFile');
    const plain = openSink(`load: true, url: "http://${address}", ${trust}`);
    await expect(plain.sink.connect(never)).rejects.toThrow('Make it https://');
  });
});
