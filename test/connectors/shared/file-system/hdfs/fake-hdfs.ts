import { once } from 'node:events';
import { createServer, type RequestListener, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { onTestFinished } from 'vitest';

const PAGE = 3;

/** Serves on loopback until the test ends. */
export async function serve(listener: RequestListener): Promise<string> {
  const server = createServer(listener).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

export function refuse(response: ServerResponse, status: number, exception: string, message = ''): void {
  response.writeHead(status).end(JSON.stringify({ RemoteException: { exception, message } }));
}

/** A NameNode and a DataNode on one port. */
export class FakeHdfs {
  url = '';
  modified = 1;
  readonly files = new Map<string, Buffer>();
  readonly requests: URLSearchParams[] = [];
  /** Answers in place of the NameNode when it returns true. */
  intercept?: (op: string, response: ServerResponse) => boolean;
  /** How the DataNode sends the bytes that were asked for. */
  send = (bytes: Buffer, response: ServerResponse): unknown => response.end(bytes);

  static async start(files: Readonly<Record<string, string | Buffer>>, folder = ''): Promise<FakeHdfs> {
    const fake = new FakeHdfs();
    for (const [path, content] of Object.entries(files)) fake.files.set(folder + path, Buffer.from(content));
    fake.url = await serve((request, response) => fake.#answer(new URL(request.url!, fake.url), response));
    return fake;
  }

  #answer(url: URL, response: ServerResponse): unknown {
    const query = url.searchParams;
    const path = decodeURIComponent(url.pathname.slice('/webhdfs/v1'.length));
    if (query.has('datanode')) {
      const offset = Number(query.get('offset'));
      return this.send(this.files.get(path)!.subarray(offset, offset + Number(query.get('length'))), response);
    }
    this.requests.push(query);
    const op = query.get('op')!;
    if (this.intercept?.(op, response)) return;
    const inside = [...this.files.keys()].filter((file) => file.startsWith(`${path}/`));
    if (inside.length === 0 && !this.files.has(path)) return refuse(response, 404, 'FileNotFoundException');
    if (op === 'OPEN') return response.writeHead(307, { location: `${url.href}&datanode` }).end();
    const json = (value: unknown) => response.end(JSON.stringify(value));
    if (op === 'GETFILESTATUS') return json({ FileStatus: this.#status(path, '') });
    const names = [...new Set(inside.map((file) => file.slice(path.length + 1).split('/')[0]))].sort();
    const rest = names.filter((name) => name > (query.get('startAfter') ?? ''));
    const listing = (some: string[]) => ({
      FileStatuses: { FileStatus: some.map((name) => this.#status(`${path}/${name}`, name)) },
    });
    if (op === 'LISTSTATUS') return json(listing(names));
    const remainingEntries = Math.max(0, rest.length - PAGE);
    return json({ DirectoryListing: { partialListing: listing(rest.slice(0, PAGE)), remainingEntries } });
  }

  #status(path: string, pathSuffix: string) {
    const file = this.files.get(path);
    return {
      pathSuffix,
      type: file ? 'FILE' : 'DIRECTORY',
      length: file?.length ?? 0,
      modificationTime: this.modified,
    };
  }
}
