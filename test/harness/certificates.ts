import { generateKeyPairSync, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import tls from 'node:tls';
import forge from 'node-forge';
import { onTestFinished } from 'vitest';

export interface IssueOptions {
  /** The names that it is valid for. */
  names?: string;
  /** Encrypts the key. */
  password?: string;
  expired?: boolean;
}

export type Authority = ReturnType<typeof createAuthority>;

const DAY = 86_400_000;

function newKey() {
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  return { privateKey, signer: forge.pki.privateKeyFromPem(privateKey.export({ type: 'pkcs1', format: 'pem' })) };
}

/** A certificate in PEM for the owner's key, signed with the issuer's. It is valid for two days up to `until`. */
function certify(owner, issuer, extensions: object[], until = Date.now() + DAY): string {
  const certificate = forge.pki.createCertificate();
  certificate.publicKey = forge.pki.setRsaPublicKey(owner.signer.n, owner.signer.e);
  certificate.serialNumber = `01${randomBytes(8).toString('hex')}`;
  certificate.validity = { notBefore: new Date(until - 2 * DAY), notAfter: new Date(until) };
  certificate.setSubject([{ name: 'commonName', value: owner.name }]);
  certificate.setIssuer([{ name: 'commonName', value: issuer.name }]);
  certificate.setExtensions(extensions);
  certificate.sign(issuer.signer, forge.md.sha256.create());
  return forge.pki.certificateToPem(certificate).replaceAll('\r', '');
}

/** A throwaway certificate authority. Its files, and those that it issues, go to `folder`. */
export function createAuthority(folder: string, name = 'ca') {
  const write = (file: string, text: string) => {
    fs.writeFileSync(path.join(folder, file), text);
    return path.join(folder, file);
  };
  const authority = { name, ...newKey() };
  const ca = certify(authority, authority, [{ name: 'basicConstraints', cA: true, critical: true }]);
  return {
    caFile: write(`${name}.pem`, ca),
    ca,
    /** `<subject>.pem` and `<subject>.key`, good for a server or a client. `ca`, `cert` and `key` are as Node takes them. */
    issue(subject: string, { names = 'IP:127.0.0.1,DNS:localhost', password, expired }: IssueOptions = {}) {
      const owner = { name: subject, ...newKey() };
      const altNames = names
        .split(',')
        .map((one) => (one.startsWith('IP:') ? { type: 7, ip: one.slice(3) } : { type: 2, value: one.slice(4) }));
      const cert = certify(
        owner,
        authority,
        [{ name: 'subjectAltName', altNames }],
        expired ? Date.now() - DAY : undefined,
      );
      const protection = password === undefined ? {} : { cipher: 'aes-256-cbc', passphrase: password };
      const key = String(owner.privateKey.export({ type: 'pkcs8', format: 'pem', ...protection }));
      return { certFile: write(`${subject}.pem`, cert), keyFile: write(`${subject}.key`, key), ca, cert, key };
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
