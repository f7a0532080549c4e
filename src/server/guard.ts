// Decides who may use the API.
import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import net from 'node:net';
import type { TLSSocket } from 'node:tls';
import { hasCredentials, type WorkerConfig } from '../worker/settings.ts';
import { HttpError } from './routes.ts';

/** Throws unless the request has the required credentials and does not come from a page of another site. */
export function admit(request: IncomingMessage, config: WorkerConfig): void {
  refuseOtherSites(request);
  if (!hasCredentials(config)) return refuseOtherNames(request, config['api.hosts']);
  if (config['api.tls.caFile'] !== undefined && !(request.socket as TLSSocket).authorized) {
    throw new HttpError(403, 'The API needs a client certificate that an authority in api.tls.caFile has signed.');
  }
  const password = config['api.password'];
  if (password === undefined) return;
  const given = Buffer.from(/^basic +(\S+)$/i.exec(request.headers.authorization ?? '')?.[1] ?? '', 'base64');
  const digest = (bytes: Buffer | string): Buffer => createHash('sha256').update(bytes).digest();
  if (!timingSafeEqual(digest(given), digest(`${config['api.user']}:${password}`))) {
    throw new HttpError(401, 'The API needs api.user and api.password, by basic authentication.');
  }
}

/**
 * Protects against cross-site request forgery. A browser adds a saved login to requests from any site, but its headers
 * also say which site made the request.
 */
function refuseOtherSites({ method, headers }: IncomingMessage): void {
  if (method === 'GET' || method === 'HEAD') return;
  const site = headers['sec-fetch-site'];
  const { origin, host } = headers;
  const isOurs =
    site !== undefined
      ? site === 'same-origin' || site === 'none'
      : origin === undefined || (URL.canParse(origin) && new URL(origin).host === host?.toLowerCase());
  if (!isOurs) throw new HttpError(403, 'A page of another site may not change anything here.');
}

/**
 * Protects against DNS rebinding. Another site can point its own host name at this address, and the browser would then
 * treat that site's page as having the same origin as the API.
 */
function refuseOtherNames({ headers }: IncomingMessage, allowed: readonly string[]): void {
  const name = (headers.host ?? '')
    .replace(/:\d*$/, '')
    .replace(/^\[(.*)\]$/, '$1')
    .toLowerCase();
  if (net.isIP(name) !== 0 || !name.includes('.') || allowed.some((own) => own.toLowerCase() === name)) return;
  throw new HttpError(403, 'The API has no credentials, and does not answer to this host name. Add it to api.hosts.');
}
