import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import { type AddressInfo, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { readRange } from '../../../../../connectors/shared/file-system/file-system.ts';
import { defaultAddresses } from '../../../../../connectors/shared/file-system/hdfs/name-nodes.ts';
import { hdfsSettings } from '../../../../../connectors/shared/file-system/hdfs/settings.ts';
import { WebHdfs } from '../../../../../connectors/shared/file-system/hdfs/web-hdfs.ts';
import { FatalError, JobError, RetriableError } from '../../../../../src/api/index.ts';
import { filesOf, type Given, never, openSource, valuesOf } from '../../../file-source/reading.ts';
import { describeSource } from '../../../source-conformance.ts';
import { FakeHdfs, refuse, serve } from './fake-hdfs.ts';

describeSource('csv on a fake HDFS', async (table) => {
  const { url } = await FakeHdfs.start(filesOf('csv', table), '/d/');
  return () => openSource('csv', { path: 'hdfs:///d', header: 'true', 'hdfs.webhdfs': url });
});

function client(urls: string[], given: Given = {}): WebHdfs {
  const hdfs = new WebHdfs('cluster', valuesOf(hdfsSettings, { 'hdfs.webhdfs': urls, ...given }));
  onTestFinished(() => hdfs.close());
  return hdfs;
}

async function oneFile(content: string | Buffer, given?: Given) {
  const fake = await FakeHdfs.start({ '/f': content });
  const hdfs = client([fake.url], given);
  const file = (await hdfs.stat('/f', never))!;
  return { fake, hdfs, file, read: (signal = never) => readRange(hdfs, file, 0, file.size, signal) };
}

/** The address of a server that has been stopped. */
async function stopped(): Promise<string> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return `http://127.0.0.1:${port}`;
}

const standby = () =>
  serve((_, response) => refuse(response, 403, 'StandbyException', 'not supported in state standby'));

async function expectFailure(call: Promise<unknown>, kind: new (message: string) => Error, message: RegExp | string) {
  await expect(call).rejects.toThrow(kind);
  await expect(call).rejects.toThrow(message);
}

describe('NameNodes', () => {
  test('the default addresses are the host of the path on 9870 and then 50070', () => {
    expect(defaultAddresses('nn:8020')).toEqual(['http://nn:9870', 'http://nn:50070']);
    expect(defaultAddresses('[::1]:8020')[0]).toBe('http://[::1]:9870');
  });

  test('the active one is found behind a stopped one and a standby, remembered, and left when it steps down', async () => {
    const [first, second] = [await FakeHdfs.start({ '/f': 'a' }), await FakeHdfs.start({ '/f': 'bb' })];
    const stepDown = (_: string, response: ServerResponse) => (refuse(response, 403, 'StandbyException'), true);
    first.intercept = stepDown;
    const hdfs = client([await stopped(), first.url, second.url]);
    expect([(await hdfs.stat('/f', never))?.size, (await hdfs.stat('/f', never))?.size]).toEqual([2, 2]);
    expect(first.requests).toHaveLength(1);
    [first.intercept, second.intercept] = [undefined, stepDown];
    expect((await hdfs.stat('/f', never))?.size).toBe(1);
  });

  test('with none active, the outage names each address and its state', async () => {
    const urls = [await stopped(), await standby()];
    const message = new RegExp(`${urls[0]} failed .*ECONNREFUSED.*${urls[1]} is on standby.*hdfs.webhdfs`);
    await expectFailure(client(urls).stat('/f', never), RetriableError, message);
  });

  test('one that stays silent is an outage', async () => {
    const hdfs = client([await serve(() => {})], { 'hdfs.timeout': '100ms' });
    await expectFailure(hdfs.stat('/f', never), RetriableError, 'within 100 ms');
  });

  test.each([
    [403, 'SafeModeException', 'Name node is in safe mode', RetriableError, 'is in safe mode'],
    [403, 'RetriableException', 'NameNode still not started', RetriableError, 'still not started'],
    [403, 'IOException', 'Failed to find datanode', RetriableError, 'Failed to find datanode'],
    [403, 'SecurityException', 'Failed to obtain user: StandbyException', RetriableError, 'is on standby'],
    [503, '', '', RetriableError, 'HTTP 503'],
    [403, 'AccessControlException', 'Permission denied: inode="/safemode"', FatalError, 'user ann .*Set hdfs.user'],
    [401, '', '', FatalError, 'Kerberos is not supported'],
    [500, 'NullPointerException', 'at /Timeout', FatalError, 'NullPointerException'],
    [404, 'FileNotFoundException', '', JobError, 'hdfs://cluster/Timeout does not exist'],
    [404, '', '', JobError, 'does not answer as WebHDFS does'],
    [200, '', '', JobError, 'an unexpected reply'],
  ])('HTTP %i %s %s is classed and explained', async (status, exception, said, kind, message) => {
    const url = await serve((_, response) => refuse(response, status, exception, said));
    await expectFailure(client([url], { 'hdfs.user': 'ann' }).list('/Timeout', never), kind, new RegExp(message));
  });

  test.each([
    ['/again', 'more than 5 redirects'],
    ['file:///f', 'a redirect that does not lead'],
  ])('a redirect to %s is not followed for ever or out of HTTP', async (location, message) => {
    const url = await serve((_, response) => response.writeHead(307, { location }).end());
    await expectFailure(client([url]).stat('/f', never), JobError, message);
  });

  test('an endless reply is cut off', async () => {
    const spaces = Buffer.alloc(1 << 20, ' ');
    const url = await serve((_, response) => response.on('drain', () => response.write(spaces)).write(spaces));
    await expectFailure(client([url]).stat('/f', never), FatalError, 'over 64 MiB');
  });

  test('a kept connection that the server drops is replaced without an error', async () => {
    const { fake, hdfs } = await oneFile('abc');
    fake.intercept = (_, response) => ((fake.intercept = undefined), response.destroy(), true);
    expect((await hdfs.stat('/f', never))?.size).toBe(3);
  });
});

describe('folders', () => {
  const names = ['a b', 'a#b', 'a%20b', 'a&b=c', 'a+b', 'a;b', 'a?b', '图'];
  const start = () => FakeHdfs.start(Object.fromEntries(names.map((name) => [name, name])), '/d ?/');

  test('a folder of several pages is listed whole, and odd names are read', async () => {
    const fake = await start();
    const hdfs = client([fake.url], { 'hdfs.user': 'a&b' });
    const files = await hdfs.list('/d ?', never);
    const contents = await Promise.all(files.map((file) => readRange(hdfs, file, 0, file.size, never)));
    expect(contents.map(String)).toEqual(names);
    expect(new Set(fake.requests.map((query) => query.get('user.name')))).toEqual(new Set(['a&b']));
  });

  test('a server that has no paged listing is asked for the plain one', async () => {
    const fake = await start();
    fake.intercept = (op, response) =>
      op === 'LISTSTATUS_BATCH' && (refuse(response, 400, 'IllegalArgumentException'), true);
    expect(await client([fake.url]).list('/d ?', never)).toHaveLength(names.length);
  });

  test.each([
    ['repeats its first page', ['a', 'b', 'c', 'd', 'e', 'f', 'g'], ''],
    ['misreads the name to go on from', ['a', 'b', 'c%41', 'c%42', 'd'], 'cA'],
  ])('a folder is listed whole by a server that %s', async (_, files, understood) => {
    const fake = await FakeHdfs.start(Object.fromEntries(files.map((name) => [name, name])), '/d/');
    fake.intercept = () => {
      if (fake.requests.at(-1)?.has('startAfter')) fake.requests.at(-1)?.set('startAfter', understood);
      return false;
    };
    expect(await client([fake.url]).list('/d', never)).toHaveLength(files.length);
  });
});

describe('transfers', () => {
  const content = '0123456789';

  test('a range is exactly those bytes', async () => {
    const { hdfs, file } = await oneFile(content);
    expect(String(await readRange(hdfs, file, 3, 7, never))).toBe('3456');
  });

  test.each<[string, (part: Buffer, response: ServerResponse) => unknown]>([
    ['breaks', (part, response) => response.write(part, () => response.destroy())],
    ['ends as if it were whole', (part, response) => response.end(part)],
    ['stalls', (part, response) => response.write(part)],
  ])('one that %s goes on from the byte reached', async (_, cut) => {
    const { fake, read } = await oneFile(content, { 'hdfs.timeout': '500ms' });
    fake.send = (bytes, response) => (bytes.length > 4 ? cut(bytes.subarray(0, 4), response) : response.end(bytes));
    expect(String(await read())).toBe(content);
    expect(fake.requests.flatMap((query) => query.get('offset') ?? [])).toEqual(['0', '4', '8']);
  });

  test('one that makes no progress is an outage, not a shorter file', async () => {
    const { fake, read } = await oneFile(content);
    fake.send = (bytes, response) => response.end(bytes.subarray(0, bytes.length - 4));
    await expectFailure(read(), RetriableError, 'hdfs://cluster/f: the transfer stopped at byte 6 of 10');
  });

  test('a DataNode that cannot be reached is named', async () => {
    const { fake, read } = await oneFile(content);
    const location = await stopped();
    fake.intercept = (op, response) => op === 'OPEN' && (response.writeHead(307, { location }).end(), true);
    await expectFailure(read(), RetriableError, `the DataNode ${location}`);
  });

  test('a server that ignores the range is not believed', async () => {
    const { fake, hdfs, file } = await oneFile(content);
    fake.send = (_, response) => response.end(content);
    await expectFailure(readRange(hdfs, file, 3, 10, never), FatalError, 'more bytes than were asked for');
  });

  test('a file that is replaced between two attempts gives no byte of the new one', async () => {
    const { fake, hdfs, file } = await oneFile(content);
    fake.send = (bytes, response) => response.end(bytes.subarray(0, 4));
    const chunks = hdfs.stream(file, 0, file.size, never)[Symbol.asyncIterator]();
    await chunks.next();
    fake.modified++;
    await expectFailure(chunks.next(), FatalError, 'changed while it was being read');
  });

  test('a file that grows during the transfer is an error at its end', async () => {
    const { fake, hdfs, file } = await oneFile(content);
    const chunks = hdfs.stream(file, 0, file.size, never)[Symbol.asyncIterator]();
    await chunks.next();
    fake.files.set('/f', Buffer.from(`${content}more`));
    await expectFailure(chunks.next(), FatalError, 'changed while it was being read');
  });

  test('a slow consumer holds the server back, and is not taken for a silent server', async () => {
    const bytes = Buffer.alloc(48 << 20, randomBytes(1021));
    const { fake, hdfs, file } = await oneFile(bytes, { 'hdfs.timeout': '1s' });
    const responses: ServerResponse[] = [];
    fake.send = (all, response) => responses.push(response.end(all));
    const chunks: Buffer[] = [];
    for await (const chunk of hdfs.stream(file, 0, file.size, never)) {
      if (chunks.push(chunk) > 1) continue;
      await sleep(1500);
      expect(responses[0].writableFinished).toBe(false);
    }
    expect(Buffer.concat(chunks).equals(bytes)).toBe(true);
    expect(responses).toHaveLength(1);
  });

  test('an abort ends a stalled transfer and closes its connection', async () => {
    const { fake, read } = await oneFile(content, { 'hdfs.timeout': '1h' });
    const stop = new AbortController();
    const closed = vi.fn();
    fake.send = (_, response) => {
      response.on('close', closed).write('0');
      setTimeout(() => stop.abort(new Error('stopped')), 100);
    };
    await expect(read(stop.signal)).rejects.toThrow('stopped');
    await vi.waitFor(() => expect(closed).toHaveBeenCalled());
  });
});

describe('a write through HttpFS, which ignores renameoptions', () => {
  async function httpFs(files: Record<string, string>, mayRename = true) {
    const url = await serve(async (request, response) => {
      const { pathname, searchParams: query } = new URL(request.url!, url);
      const [path, op] = [pathname.slice('/webhdfs/v1'.length), query.get('op')];
      const result = (boolean: boolean) => response.end(JSON.stringify({ boolean }));
      if (op === 'CREATE' && !query.has('data'))
        return response.writeHead(307, { location: `${request.url}&data=true` }).end();
      if (op === 'CREATE')
        return ((files[path] = String(Buffer.concat(await request.toArray()))), response.writeHead(201).end());
      if (op === 'DELETE') return result(path in files && delete files[path]);
      if (op === 'RENAME') {
        const to = query.get('destination')!;
        return result(mayRename && !(to in files) && Boolean((files[to] = files[path])) && delete files[path]);
      }
      if (!(path in files)) return refuse(response, 404, 'FileNotFoundException');
      response.end(JSON.stringify({ FileStatus: { type: 'FILE', length: 1, modificationTime: 1 } }));
    });
    return () => client([url]).write('/f', () => [Buffer.from('new')], never);
  }

  test('replaces a file that exists', async () => {
    const files = { '/f': 'old' };
    await (
      await httpFs(files)
    )();
    expect(files).toEqual({ '/f': 'new' });
  });

  test('fails if the rename does nothing, and leaves no hidden file', async () => {
    const files = {};
    await expect((await httpFs(files, false))()).rejects.toThrow('did not rename');
    expect(files).toEqual({});
  });
});
