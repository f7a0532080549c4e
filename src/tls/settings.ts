import * as s from '../api/settings.ts';
import type { Setting } from '../api/settings.ts';

type Under<P extends string, Name extends string, T = string> = Record<`${P}.${Name}`, Setting<T | undefined>>;
type FileName = 'caFile' | 'certFile' | 'keyFile' | 'keyPassword';

export type ServerTlsSettings<P extends string> = Under<P, FileName>;
export type ClientTlsSettings<P extends string> = Under<P, FileName | 'serverName'>;
export type SwitchedTlsSettings<P extends string> = Under<P, 'enable', boolean> & ClientTlsSettings<P>;

const keySettings = {
  keyFile: s.file('A PEM file with the private key of the certificate.'),
  keyPassword: s.optional(s.text, 'The password of an encrypted key.', { secret: true }),
};

/**
 * Declares the TLS settings of a client whose URL says whether it uses TLS. `peer` is the server's name in the settings
 * reference, such as `graphd`. If `env` is `KAFKA_TLS`, `caFile` has the environment variable `KAFKA_TLS_CA_FILE`, and
 * so on.
 */
export function clientTlsSettings<const P extends string>(prefix: P, peer: string, env?: string): ClientTlsSettings<P> {
  return under(prefix, env, {
    caFile: s.file(
      `A PEM file with the CAs that may sign the certificate of ${peer}. The default is the CAs that Node trusts.`,
    ),
    certFile: s.file(`A PEM file with the client certificate, if ${peer} asks for one.`),
    ...keySettings,
    serverName: s.optional(
      s.name,
      `The name that the certificate of ${peer} must have. The default is the host in its address.`,
    ),
  });
}

/** Declares the settings of `clientTlsSettings` plus `enable`, for a client whose address is `host:port`. */
export function switchedTlsSettings<const P extends string>(
  prefix: P,
  peer: string,
  env?: string,
): SwitchedTlsSettings<P> {
  const doc =
    `Whether to connect to ${peer} over [TLS](../how-to/security.md). ` +
    `By default, TLS is on only if another \`${prefix}\` setting is given.`;
  const enable = under<Under<P, 'enable', boolean>>(prefix, env, { enable: s.optional(s.boolean, doc) });
  return { ...enable, ...clientTlsSettings(prefix, peer, env) };
}

export function serverTlsSettings<const P extends string>(prefix: P, env?: string): ServerTlsSettings<P> {
  return under(prefix, env, {
    certFile: s.file("A PEM file with the server's certificate, followed by its chain. Without it, there is no TLS."),
    ...keySettings,
    caFile: s.file('A PEM file with CAs. If it is set, every client needs a certificate that one of them signed.'),
  });
}

function under<S>(prefix: string, env: string | undefined, declared: s.Settings): S {
  const entries = Object.entries(declared).map(([name, setting]) => [
    `${prefix}.${name}`,
    env === undefined ? setting : { ...setting, env: `${env}_${name.replace(/[A-Z]/g, '_$&').toUpperCase()}` },
  ]);
  return Object.fromEntries(entries) as S;
}
