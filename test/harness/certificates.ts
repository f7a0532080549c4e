import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import tls from 'node:tls';
import { onTestFinished } from 'vitest';

export interface IssueOptions {
  /** The names that it is valid for. */
  names?: string;
  /** Encrypts the key. */
  password?: string;
  expired?: boolean;
}

export type Authority = ReturnType<typeof createAuthority>;

const NEW_KEY = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:prime256v1'];

/** A throwaway certificate authority. Its files, and those that it issues, go to `folder`. */
export function createAuthority(folder: string, name = 'ca') {
  const openssl = (...args: string[]) => execFileSync('openssl', args, { cwd: folder, stdio: 'pipe' });
  const at = (file: string) => path.join(folder, file);
  openssl(
    'req',
    '-x509',
    ...NEW_KEY,
    '-nodes',
    '-subj',
    `/CN=${name}`,
    '-keyout',
    `${name}.key`,
    '-out',
    `${name}.pem`,
  );
  const ca = fs.readFileSync(at(`${name}.pem`), 'utf8');
  return {
    caFile: at(`${name}.pem`),
    ca,
    /** `<subject>.pem` and `<subject>.key`, good for a server or a client. `ca`, `cert` and `key` are as Node takes them. */
    issue(subject: string, { names = 'IP:127.0.0.1,DNS:localhost', password, expired }: IssueOptions = {}) {
      const [certFile, keyFile, request, extensions] = ['pem', 'key', 'csr', 'ext'].map((end) =>
        at(`${subject}.${end}`),
      );
      const protection = password === undefined ? ['-nodes'] : ['-passout', `pass:${password}`];
      openssl('req', '-new', ...NEW_KEY, ...protection, '-subj', `/CN=${subject}`, '-keyout', keyFile, '-out', request);
      fs.writeFileSync(extensions, `subjectAltName=${names}\n`);
      const signer = [
        '-CA',
        `${name}.pem`,
        '-CAkey',
        `${name}.key`,
        '-set_serial',
        `0x${randomBytes(8).toString('hex')}`,
      ];
      const content = ['-in', request, '-extfile', extensions, '-days', expired ? '0' : '2'];
      openssl('x509', '-req', ...content, ...signer, '-out', certFile);
      const [cert, key] = [certFile, keyFile].map((file) => fs.readFileSync(file, 'utf8'));
      return { certFile, keyFile, ca, cert, key };
    },
  };
}

/** Ends TLS in front of a plain server at `host:port`, until the test ends. Gives its own `host:port`. */
export async function startTlsProxy(target: string, options: tls.TlsOptions): Promise<string> {
  const { hostname, port } = new URL(`tcp://${target}`);
  const sockets = new Set<net.Socket>();
  const server = tls.createServer(options, (outer) => {
    const inner = net.connect(Number(port), hostname);
    for (const [from, to] of [
      [outer, inner],
      [inner, outer],
    ])
      from.on('error', () => to.destroy()).pipe(to);
  });
  server.on('connection', (socket: net.Socket) => sockets.add(socket));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return `127.0.0.1:${(server.address() as net.AddressInfo).port}`;
}
