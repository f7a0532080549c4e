import https from 'node:https';
import net from 'node:net';
import tls from 'node:tls';
import { FatalError, messageOf } from '../api/errors.ts';
import type { Address } from '../api/settings.ts';
import { readTlsFiles, type TlsValues } from './files.ts';
import { excerpt } from '../text/wording.ts';

const UNTRUSTED = /^(UNABLE_TO_|CERT_|ERROR_IN_CERT|INVALID_(CA|PURPOSE)$|PATH_LENGTH_EXCEEDED$)|SELF_SIGNED_CERT/;
const ALERT =
  /alert (certificate \w+|(?:bad|unsupported) certificate|unknown ca|access denied|decrypt error|handshake failure|protocol version|insufficient security|unrecognized name)|tlsv1 (unrecognized name)/;
/** The errors that mean that a port has no TLS. The alert is what a graphd without TLS answers. */
const NOT_TLS =
  /alert unexpected message|wrong version number|packet length too long|unknown protocol|record layer failure/;

/** One side does not accept the other's certificate, or the server has no TLS. */
export class TlsHandshakeError extends FatalError {}

/**
 * Makes TLS connections from the values of `clientTlsSettings`. Certificates and host names are always checked, even if
 * `NODE_TLS_REJECT_UNAUTHORIZED` turns that off. The files are read for each connection, so renewed files need no
 * restart. If the files become unusable, the last usable ones stay in use. The caller closes the sockets that it gets,
 * and passes their errors to `refusal` to tell a TLS problem from an outage.
 */
export class TlsClient {
  readonly #prefix: string;
  readonly #values: TlsValues;
  #context: tls.SecureContext | undefined;

  /** Does no I/O. */
  constructor(prefix: string, values: TlsValues) {
    this.#prefix = prefix;
    this.#values = values;
  }

  /** Creates a client from the values of `switchedTlsSettings`. Returns `undefined` if TLS is off. */
  static ifEnabled(prefix: string, values: TlsValues): TlsClient | undefined {
    const client = new TlsClient(prefix, values);
    return (values[`${prefix}.enable`] ?? client.isConfigured) === true ? client : undefined;
  }

  /** Whether any of the client's settings is given. */
  get isConfigured(): boolean {
    return ['caFile', 'certFile', 'keyFile', 'keyPassword', 'serverName'].some((name) => this.#has(name));
  }

  /** Write to the socket only after its `secureConnect`. Throws a `JobError` for files that cannot be used. */
  connect({ host, port }: Address): tls.TLSSocket {
    const name = (this.#values[`${this.#prefix}.serverName`] as string | undefined) ?? host;
    return tls.connect({
      host,
      port,
      secureContext: this.#secureContext(),
      rejectUnauthorized: true,
      servername: net.isIP(name) ? undefined : name,
      checkServerIdentity: (_, certificate) => tls.checkServerIdentity(name, certificate),
    });
  }

  /** Returns an agent for `https.request`. If the files cannot be used, the request fails with a `JobError`. */
  agent(options: https.AgentOptions = {}): https.Agent {
    const createConnection = (to: Address, fail: (error: unknown) => void): tls.TLSSocket | void => {
      try {
        const socket = this.connect({ host: to.host, port: Number(to.port) });
        return socket.setNoDelay().setTimeout(options.timeout ?? 0);
      } catch (error) {
        fail(error);
      }
    };
    return Object.assign(new https.Agent(options), { createConnection });
  }

  /**
   * Returns the error for a failure that a retry will not fix, or `undefined` if the failure may be an outage. `peer`
   * names the server, such as `Kafka at host:port`. `where` names the settings that chose its address and turned TLS
   * on.
   */
  refusal(cause: unknown, peer: string, where: string): FatalError | undefined {
    if (cause instanceof FatalError) return cause;
    const message = this.#explain(cause, peer, where);
    return message === undefined ? undefined : new TlsHandshakeError(message);
  }

  #explain(cause: unknown, peer: string, where: string): string | undefined {
    const prefix = this.#prefix;
    const { code, cert, host } = (cause ?? {}) as { code?: string; cert?: tls.PeerCertificate; host?: string };
    const said = messageOf(cause);
    if (code === 'ERR_TLS_CERT_ALTNAME_INVALID') {
      const names = JSON.stringify(excerpt(cert?.subjectaltname ?? `CN=${String(cert?.subject?.CN)}`));
      return `The certificate of ${peer} is for ${names}, not for ${host}. Reach it by such a name, or set ${prefix}.serverName to one.`;
    }
    if (code === 'CERT_HAS_EXPIRED' || code === 'CERT_NOT_YET_VALID')
      return `The certificate of ${peer} is not valid now (${said}). Have it renewed, or check this machine's clock.`;
    if (UNTRUSTED.test(String(code)))
      return `The certificate of ${peer} is not trusted (${said}). Set ${prefix}.caFile to the PEM file of its authority.`;
    if (NOT_TLS.test(said)) return `There is no TLS at the port of ${peer}. Check ${where}.`;
    const alert = ALERT.exec(said)?.slice(1).find(Boolean) ?? /unsupported protocol/.exec(said)?.[0];
    if (alert === undefined) return undefined;
    const refused = `TLS was refused by ${peer} (${alert}).`;
    if (/protocol|security/.test(alert)) return `${refused} It must offer TLS 1.2 or later.`;
    if (alert === 'unrecognized name') return `${refused} Check ${where}, and ${prefix}.serverName.`;
    return this.#has('certFile')
      ? `${refused} Check that the certificate in ${prefix}.certFile is still valid, and that the server trusts its authority.`
      : `${refused} If it wants a client certificate, set ${prefix}.certFile and ${prefix}.keyFile.`;
  }

  #has(name: string): boolean {
    return this.#values[`${this.#prefix}.${name}`] !== undefined;
  }

  #secureContext(): tls.SecureContext {
    try {
      return (this.#context = readTlsFiles(this.#prefix, this.#values).context);
    } catch (error) {
      // During a renewal, a file may be missing, or the key may be newer than the certificate.
      if (this.#context === undefined) throw error;
      return this.#context;
    }
  }
}

/**
 * Whether a server's first bytes are a TLS alert. Some servers answer in that way to a client that does not use TLS.
 */
export function isTlsAlert(bytes: Buffer): boolean {
  return bytes[0] === 0x15 && bytes[1] === 3 && bytes[2] <= 4;
}
