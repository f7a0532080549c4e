import { userInfo } from 'node:os';
import { ConnectError, FatalError, JobError, messageOf, RetriableError } from '../../../../src/api/index.ts';
import { HttpClient, type HttpResponse, type Method } from '../../../../src/http/index.ts';
import { TlsClient } from '../../../../src/tls/index.ts';
import type { Content } from '../file-system.ts';
import { errorOfReply, notWebHdfs, NotWebHdfsError } from './errors.ts';
import type { HdfsSettings } from './settings.ts';

const DEFAULT_PORTS = { http: [9870, 50070], https: [9871, 50470] };
/** This time is divided among the NameNodes, so that a cluster that cannot be reached is reported in about this time. */
const CONNECT_MILLISECONDS = 4500;
const MAX_REDIRECTS = 5;
const MAX_JSON_BYTES = 64 * 1024 * 1024;
const MAX_ERROR_BYTES = 1024 * 1024;

type Query = Readonly<Record<string, string | number>>;

/** Sends WebHDFS operations to whichever NameNode is active, follows its redirects, and classifies every failure. */
export class NameNodes {
  readonly #authority: string;
  readonly #addresses: readonly string[];
  readonly #user: string | undefined;
  readonly #tls: TlsClient;
  readonly #http: HttpClient;
  #active = 0;

  /** `authority` is the text between `hdfs://` and the path. */
  constructor(authority: string, settings: HdfsSettings) {
    this.#authority = authority;
    this.#tls = new TlsClient('hdfs.tls', settings);
    this.#addresses =
      settings['hdfs.webhdfs'] ?? defaultAddresses(authority, this.#tls.isConfigured ? 'https' : 'http');
    if (this.#tls.isConfigured && this.#addresses.some((address) => address.startsWith('http:'))) {
      throw new JobError('hdfs.webhdfs has an http:// address, but hdfs.tls is set. Make every address https://.');
    }
    this.#user = settings['hdfs.user'] ?? processUser();
    const idle = settings['hdfs.timeout'];
    const connect = Math.min(idle, Math.max(1000, Math.floor(CONNECT_MILLISECONDS / this.#addresses.length)));
    this.#http = new HttpClient({ timeouts: { connect, idle }, tls: this.#tls, reuse: 'retry' });
  }

  show(path: string): string {
    return `hdfs://${this.#authority}${path}`;
  }

  /** `read` gives `undefined` if the reply does not have the expected structure. */
  json<T>(path: string, query: Query, read: (reply: unknown) => T | undefined, signal: AbortSignal): Promise<T> {
    return this.#call(path, query, signal, async (reply, origin) => {
      const text = await reply.text(MAX_JSON_BYTES);
      if (text === undefined) {
        throw new FatalError(
          `${this.show(path)}: the reply of ${origin} is over 64 MiB. Spread the files over folders.`,
        );
      }
      const value = read(parseJson(text));
      if (value === undefined) throw notWebHdfs(origin, `an unexpected reply to ${query.op}`);
      return value;
    });
  }

  open(path: string, offset: number, length: number, signal: AbortSignal): Promise<HttpResponse> {
    return this.#call(path, { op: 'OPEN', offset, length }, signal, (reply) => Promise.resolve(reply));
  }

  /**
   * Sends an operation that changes something. The content goes only to the DataNode that the NameNode names. Returns
   * false if the server answers with `{"boolean":false}`, which is how some operations say that they did nothing.
   */
  async change(method: Method, path: string, query: Query, signal: AbortSignal, content?: Content): Promise<boolean> {
    const text = await this.#call(path, query, signal, (reply) => reply.text(MAX_ERROR_BYTES), method, content);
    return (parseJson(text ?? '') as { boolean?: unknown } | null | undefined)?.boolean !== false;
  }

  close(): void {
    this.#http.close();
  }

  async #call<T>(
    path: string,
    query: Query,
    signal: AbortSignal,
    accept: (reply: HttpResponse, origin: string) => Promise<T>,
    method: Method = 'GET',
    content?: Content,
  ): Promise<T> {
    const outages: string[] = [];
    const wrongServices: Error[] = [];
    const upload = content && { headers: { 'content-type': 'application/octet-stream' }, body: content };
    const first = this.#active;
    for (let tried = 0; tried < this.#addresses.length; tried++) {
      const index = (first + tried) % this.#addresses.length;
      const nameNode = this.#url(this.#addresses[index], path, query);
      let url = nameNode;
      try {
        let reply = await this.#http.send({ method, url }, signal);
        for (let hops = 1; reply.status >= 300 && reply.status < 400; hops++) {
          await reply.text(MAX_ERROR_BYTES);
          url = redirected(url, reply, hops);
          reply = await this.#http.send({ method, url, ...upload }, signal);
        }
        if (content !== undefined && url === nameNode && reply.status < 300)
          throw notWebHdfs(url.origin, 'no redirect for an upload');
        if (reply.status !== (content === undefined ? 200 : 201)) {
          const about = { origin: url.origin, path, shown: this.show(path), user: this.#user ?? 'with no name' };
          throw errorOfReply(reply.status, (await reply.text(MAX_ERROR_BYTES)) ?? '', about);
        }
        const value = await accept(reply, url.origin);
        this.#active = index;
        return value;
      } catch (thrown) {
        signal.throwIfAborted();
        const error = thrown instanceof ConnectError ? thrown : networkFailure(thrown, url, nameNode, this.#tls);
        if (error instanceof RetriableError) outages.push(error.message);
        else if (error instanceof NotWebHdfsError) wrongServices.push(error);
        else throw error;
      }
    }
    if (outages.length === 0) throw wrongServices[0];
    throw new RetriableError(
      `${this.show(path)}: HDFS is not available: ${outages.join('; ')}. ` +
        'Check that it is up, and that hdfs.webhdfs lists the HTTP address of every NameNode.' +
        wrongServices.map((error) => ` ${error.message}`).join(''),
    );
  }

  #url(address: string, path: string, query: Query): URL {
    const encode = (text: string | number): string => encodeURIComponent(String(text).toWellFormed());
    const pairs = Object.entries(this.#user === undefined ? query : { ...query, 'user.name': this.#user });
    const search = pairs.map(([key, value]) => `${key}=${encode(value)}`).join('&');
    return new URL(
      `${address.replace(/\/webhdfs\/v1$/, '')}/webhdfs/v1${path.split('/').map(encode).join('/')}?${search}`,
    );
  }
}

/** Where to look for WebHDFS when the job names only the host of an `hdfs://` path. */
export function defaultAddresses(authority: string, scheme: 'http' | 'https' = 'http'): string[] {
  const host = URL.canParse(`http://${authority}`) ? new URL(`http://${authority}`).hostname : '';
  if (host === '') {
    throw new JobError('The hdfs:// path names no host. Write hdfs://namenode/folder/file, or set hdfs.webhdfs.');
  }
  return DEFAULT_PORTS[scheme].map((port) => `${scheme}://${host}:${port}`);
}

function processUser(): string | undefined {
  try {
    return userInfo().username;
  } catch {
    // A container may run under an id that has no name.
    return undefined;
  }
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

function redirected(from: URL, { headers: { location } }: HttpResponse, hops: number): URL {
  if (hops > MAX_REDIRECTS) throw notWebHdfs(from.origin, `more than ${MAX_REDIRECTS} redirects`);
  const to = location !== undefined && URL.canParse(location, from.href) ? new URL(location, from) : undefined;
  if (to?.protocol === 'https:' || to?.protocol === from.protocol) return to;
  if (to?.protocol === 'http:') {
    throw new FatalError(
      `${from.origin} redirects to ${to.origin}, which has no TLS, and is not followed. Set dfs.http.policy to HTTPS_ONLY in HDFS.`,
    );
  }
  throw notWebHdfs(from.origin, `a redirect that does not lead to an ${from.protocol}// address`);
}

function networkFailure(cause: unknown, url: URL, nameNode: URL, tls: TlsClient): Error {
  const code = (cause as NodeJS.ErrnoException).code ?? '';
  if (code.startsWith('HPE_')) return notWebHdfs(url.origin, 'another protocol');
  const refused = tls.refusal(cause, url.origin, 'hdfs.webhdfs');
  if (refused !== undefined) return refused;
  const server =
    url.origin === nameNode.origin ? url.origin : `the DataNode ${url.origin}, which must be reachable too,`;
  return new RetriableError(`${server} failed (${messageOf(cause)})`, { cause });
}
