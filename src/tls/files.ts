import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';
import fs from 'node:fs';
import tls from 'node:tls';
import { JobError, messageOf } from '../api/errors.ts';

const MAX_PEM_BYTES = 1024 * 1024;

/** The files that the TLS settings name cannot be used. */
export class TlsFileError extends JobError {}

/** Setting values by dotted key, including the TLS settings. */
export type TlsValues = Readonly<Record<string, unknown>>;

/**
 * Returns the options for `https.createServer` and `setSecureContext`, from the values of `serverTlsSettings`. Returns
 * `undefined` if none of them is set. Throws a `JobError` if the files cannot be used.
 */
export function serverTlsOptions(prefix: string, values: TlsValues): tls.TlsOptions | undefined {
  const { options } = readTlsFiles(prefix, values);
  if (options.cert !== undefined)
    return { ...options, requestCert: options.ca !== undefined, rejectUnauthorized: true };
  if (options.ca === undefined) return undefined;
  throw new TlsFileError(`${prefix}.caFile needs ${prefix}.certFile and ${prefix}.keyFile. Add them.`);
}

/**
 * Reads and validates the TLS files. Throws a `JobError` that names the wrong setting. The message never includes a
 * setting's value, because the value may be a secret that was put in the wrong place.
 */
export function readTlsFiles(
  prefix: string,
  values: TlsValues,
): { options: tls.SecureContextOptions; context: tls.SecureContext } {
  const given = (name: string): string | undefined => values[`${prefix}.${name}`] as string | undefined;
  for (const [name, needed] of [
    ['keyPassword', 'keyFile'],
    ['keyFile', 'certFile'],
    ['certFile', 'keyFile'],
  ]) {
    if (given(name) !== undefined && given(needed) === undefined)
      throw new TlsFileError(`${prefix}.${name} needs ${prefix}.${needed}. Add it.`);
  }
  const [ca, cert, key] = ['caFile', 'certFile', 'keyFile'].map((name) => read(`${prefix}.${name}`, given(name)));
  const passphrase = given('keyPassword');
  // Node accepts a file with any content, and treats an invalid file as an empty list of authorities.
  if (ca !== undefined) firstCertificate(`${prefix}.caFile`, ca);
  if (cert !== undefined && key !== undefined) {
    if (!firstCertificate(`${prefix}.certFile`, cert).checkPrivateKey(privateKey(prefix, key, passphrase))) {
      throw new TlsFileError(
        `The key in ${prefix}.keyFile does not belong to the first certificate in ${prefix}.certFile. Give a matching pair.`,
      );
    }
  }
  const options = { ca, cert, key, passphrase, minVersion: 'TLSv1.2' } as const;
  try {
    return { options, context: tls.createSecureContext(options) };
  } catch (error) {
    throw new TlsFileError(`The files of ${prefix} cannot be used (${messageOf(error)}). Have them issued again.`);
  }
}

function read(setting: string, file: string | undefined): string | undefined {
  if (file === undefined) return undefined;
  try {
    const stats = fs.statSync(file);
    if (stats.isFile() && stats.size <= MAX_PEM_BYTES) return fs.readFileSync(file, 'utf8');
  } catch (error) {
    throw new TlsFileError(
      `The file of ${setting} cannot be read (${(error as NodeJS.ErrnoException).code}). Check the path and its permissions.`,
    );
  }
  throw new TlsFileError(`${setting} is not a file of at most 1 MiB. Check the path.`);
}

function firstCertificate(setting: string, pem: string): X509Certificate {
  try {
    return new X509Certificate(pem);
  } catch {
    throw new TlsFileError(
      `The file of ${setting} holds no PEM certificate. If it is a Java store, export its certificates with ` +
        '"keytool -list -rfc -keystore STORE > FILE.pem".',
    );
  }
}

function privateKey(prefix: string, key: string, passphrase: string | undefined): KeyObject {
  try {
    return createPrivateKey({ key, passphrase });
  } catch {
    if (!key.includes('ENCRYPTED')) {
      throw new TlsFileError(
        `The file of ${prefix}.keyFile holds no PEM key. If it is a PKCS #12 store, export its key with ` +
          '"openssl pkcs12 -in STORE -nocerts -out FILE.key".',
      );
    }
    const remedy = passphrase === undefined ? `Set ${prefix}.keyPassword` : `${prefix}.keyPassword is not its password`;
    throw new TlsFileError(`The key in ${prefix}.keyFile is encrypted. ${remedy}.`);
  }
}
