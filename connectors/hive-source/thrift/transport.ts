import { ConnectError, FatalError, JobError, messageOf, RetriableError, settings } from '../../../src/api/index.ts';
import type { Endpoint } from '../endpoint.ts';

export const MAX_REPLY_BYTES = 64 * 1024 * 1024;
export const LOGIN_MILLISECONDS = 20_000;

/** Carries one call at a time. It connects when it has no connection, and never sends a call twice. */
export interface Transport {
  /** Resolves with the whole reply, or rejects with a `ConnectError`. */
  exchange(request: Buffer): Promise<Buffer>;
  /** Drops the connection, failing the call in flight. */
  disconnect(): void;
}

export class ReplyTooLong extends FatalError {
  constructor(endpoint: Endpoint) {
    super(`${serverName(endpoint)} sent a reply of more than ${MAX_REPLY_BYTES / 2 ** 20} MiB, which is the limit.`);
  }
}

export function serverName({ address }: Endpoint): string {
  return `Hive at ${settings.showAddress(address)}`;
}

export function notHive(endpoint: Endpoint): JobError {
  return new JobError(
    `${serverName(endpoint)} does not answer as a HiveServer2 with the ${endpoint.httpPath ? 'HTTP' : 'binary'} ` +
      `transport ${endpoint.tls ? 'and' : 'and no'} TLS. Check the port in hive.server, hive.transport and hive.tls.enable.`,
  );
}

export function loginRefused(endpoint: Endpoint, reason: string): JobError {
  return new JobError(
    `${serverName(endpoint)} refused the login of ${endpoint.user} (${reason}). Check hive.user and hive.password.`,
  );
}

export function silence(milliseconds: number): Error {
  return new Error(`no answer within ${milliseconds / 1000} s`);
}

/** Classifies the failure of a connection. `answered` says whether the server has ever replied on this transport. */
export function connectionFailure(endpoint: Endpoint, error: unknown, answered: boolean): ConnectError {
  if (error instanceof ConnectError) return error;
  const code = (error as NodeJS.ErrnoException).code ?? '';
  const message = messageOf(error).trim();
  if (code.startsWith('HPE_') || /wrong version number|packet length too long/.test(message)) return notHive(endpoint);
  const refusal = endpoint.tls?.refusal(error, serverName(endpoint), 'hive.server and hive.tls.enable');
  if (refusal !== undefined) return new JobError(refusal.message);
  // Hive closes the connection with no message if it does not understand the client. So does a proxy with no server.
  const wasSilent = !answered && /closed|hang up|disconnected|ECONNRESET|EPIPE|no answer/.test(message);
  const hint = wasSilent ? ' If it is up, see that hive.auth, hive.transport and hive.tls.enable match its own.' : '';
  return new RetriableError(`${serverName(endpoint)}: ${message}.${hint}`);
}
