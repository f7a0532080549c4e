import http, { type IncomingMessage } from 'node:http';
import https from 'node:https';
import { userInfo } from 'node:os';
import { buffer } from 'node:stream/consumers';

export interface WebHdfsOptions {
  /** Default: `WEBHDFS_URL`. */
  url?: string;
  /** Default: `HADOOP_USER_NAME`, else the login name. The stack's superuser is `hdfs`. */
  user?: string;
}

/**
 * Writes a file, replacing any that is there. The path may be a whole `hdfs://` URL. Missing folders are created with
 * the permissions of their parent, so those under /tmp are open to every user.
 */
export async function upload(hdfsPath: string, bytes: Uint8Array | string, options?: WebHdfsOptions): Promise<void> {
  const redirect = await webHdfs('PUT', hdfsPath, { op: 'CREATE', overwrite: 'true', noredirect: 'true' }, options);
  const { Location } = redirect as { Location: string };
  await request('PUT', Location, bytes);
}

export async function download(hdfsPath: string, options?: WebHdfsOptions): Promise<Buffer> {
  const redirect = await webHdfs('GET', hdfsPath, { op: 'OPEN', noredirect: 'true' }, options);
  return request('GET', (redirect as { Location: string }).Location);
}

/** One call to the NameNode, such as `webHdfs('DELETE', path, { op: 'DELETE' })`. Resolves with its JSON, if any. */
export async function webHdfs(
  method: string,
  hdfsPath: string,
  parameters: Record<string, string>,
  { url = process.env.WEBHDFS_URL, user = process.env.HADOOP_USER_NAME || userInfo().username }: WebHdfsOptions = {},
): Promise<unknown> {
  if (!url) throw new Error('WEBHDFS_URL is not set: run npm run stack.');
  const path = hdfsPath.replace(/^hdfs:\/\/[^/]*/, '');
  if (!path.startsWith('/')) throw new Error(`"${hdfsPath}" is not an absolute HDFS path.`);
  const encoded = path.split('/').map(encodeURIComponent).join('/');
  const query = new URLSearchParams({ ...parameters, 'user.name': user });
  const answer = await request(method, `${url.replace(/\/+$/, '')}/webhdfs/v1${encoded}?${query}`);
  return answer.length > 0 ? JSON.parse(answer.toString()) : undefined;
}

// Not fetch, which gives up on the "100 Continue" that a DataNode sends without being asked.
async function request(method: string, url: string, body?: Uint8Array | string): Promise<Buffer> {
  const headers = { 'content-type': 'application/octet-stream' };
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    const outgoing = (url.startsWith('https:') ? https : http).request(url, { method, headers, timeout: 30_000 });
    outgoing.on('timeout', () => outgoing.destroy(new Error(`${method} ${url} was silent for 30 s`)));
    outgoing.on('response', resolve).on('error', reject).end(body);
  });
  const answer = await buffer(response);
  if (response.statusCode! >= 300)
    throw new Error(`${method} ${url} gave ${response.statusCode}: ${answer.subarray(0, 500)}`);
  return answer;
}
