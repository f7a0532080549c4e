import net from 'node:net';
import type { Address } from '../../../src/api/index.ts';
import { TlsClient } from '../../../src/tls/index.ts';
import type { GraphConfig } from './settings.ts';

const CONNECT_TIMEOUT = 4000;

/** NebulaGraph enables TLS separately for each kind of server, but all of them use the same certificates. */
export function tlsFor(
  server: 'graphd' | 'metad' | 'storaged',
  config: GraphConfig & { 'nebula.tls.storage'?: boolean },
): TlsClient | undefined {
  const enable =
    (server === 'storaged' ? config['nebula.tls.storage'] : undefined) ??
    (server === 'graphd' ? undefined : config['nebula.tls.meta']) ??
    config['nebula.tls.enable'];
  return TlsClient.ifEnabled('nebula.tls', { ...config, 'nebula.tls.enable': enable });
}

/**
 * Opens a socket that is ready for a request. The caller should classify its errors, also later ones, with
 * `tls.refusal`.
 */
export function openSocket(address: Address, tls: TlsClient | undefined): Promise<net.Socket> {
  return new Promise((resolve, reject) => {
    const socket: net.Socket = tls?.connect(address) ?? net.connect(address);
    socket.setNoDelay().setKeepAlive(true).setTimeout(CONNECT_TIMEOUT);
    socket.once('timeout', () => socket.destroy(new Error(`no connection within ${CONNECT_TIMEOUT / 1000} s`)));
    socket.once('error', reject);
    socket.once(tls ? 'secureConnect' : 'connect', () => resolve(socket.setTimeout(0)));
  });
}
