import { type Address, JobError, settings } from '../../src/api/index.ts';
import { TlsClient } from '../../src/tls/index.ts';
import type { ServerSettings } from './settings.ts';

/** The address of a HiveServer2, and the settings for opening a session on it. */
export interface Endpoint {
  readonly address: Address;
  readonly user: string;
  readonly password: string | undefined;
  /** Whether the binary transport logs in with SASL PLAIN. */
  readonly sasl: boolean;
  /** Set for the HTTP transport. */
  readonly httpPath: string | undefined;
  readonly tls: TlsClient | undefined;
  /** The database, properties and variables of a session, under the keys that `OpenSession` takes. */
  readonly configuration: Readonly<Record<string, string>>;
  readonly timeout: number;
}

interface JdbcUrl {
  readonly address: Address;
  /** The keys are the parameters' names in lower case. */
  readonly parameters: ReadonlyMap<string, string>;
  readonly configuration: Record<string, string>;
}

export const NO_KERBEROS =
  'Kerberos is not supported. Use a HiveServer2 or a Knox gateway that takes a password: see docs/how-to/hive.md.';

/** No error message here includes any part of `hive.server`, because any part of a mistyped URL can hold a password. */
export function endpointOf(job: ServerSettings): Endpoint {
  const { address, parameters, configuration } = parseServer(job['hive.server'].trim());
  const word = (name: string): string | undefined => parameters.get(name)?.toLowerCase();
  const auth = job['hive.auth'] ?? (parameters.has('principal') ? 'kerberos' : (word('auth') ?? 'none'));
  const transport = job['hive.transport'] ?? word('transportmode') ?? 'binary';
  const ca = job['hive.tls.caFile'] ?? job['hive.tls.ca'];
  const enable = job['hive.tls.enable'] ?? (word('ssl') === 'true' || undefined);
  const tls = TlsClient.ifEnabled('hive.tls', { ...job, 'hive.tls.enable': enable, 'hive.tls.caFile': ca });

  if (auth === 'kerberos') throw new JobError(`The job asks to log in to Hive with Kerberos. ${NO_KERBEROS}`);
  if (!['none', 'plain', 'ldap', 'nosasl'].includes(auth)) throw wrongUrl('its auth must be noSasl, or be left out');
  if (!['binary', 'http'].includes(transport)) throw wrongUrl('its transportMode must be binary or http');
  if (!['true', 'false', undefined].includes(word('ssl'))) throw wrongUrl('its ssl must be true or false');
  if (word('twoway') === 'true' && job['hive.tls.certFile'] === undefined)
    throw wrongUrl(
      'it asks for a client certificate (twoWay). Give one as PEM files, in hive.tls.certFile and hive.tls.keyFile',
    );
  if (tls && ca === undefined && parameters.has('ssltruststore')) {
    throw new JobError(
      'hive.server names a Java trust store, which cannot be read. Export its certificates with ' +
        '"keytool -list -rfc -keystore STORE > ca.pem", and set hive.tls.caFile to that file.',
    );
  }
  const httpPath = job['hive.httpPath'] ?? parameters.get('httppath') ?? 'cliservice';
  if (!/^[!-~]*$/.test(httpPath)) throw new JobError('hive.httpPath must be ASCII with no spaces, as in a URL.');
  return {
    address,
    user: job['hive.user'] ?? (parameters.get('user') || 'anonymous'),
    password: (job['hive.password'] ?? parameters.get('password')) || undefined,
    sasl: auth !== 'nosasl',
    httpPath: transport === 'http' ? httpPath.replace(/^\/?/, '/') : undefined,
    tls,
    configuration,
    timeout: job['hive.timeout'],
  };
}

/** `jdbc:hive2://host:port/database;parameter=value?property=value#variable=value`, or its `host:port` alone. */
function parseServer(server: string): JdbcUrl {
  const url = /^jdbc:hive2:\/\/([^/;?#]*)\/?([^;?#]*)([^?#]*)\??([^#]*)#?(.*)$/is.exec(server);
  if (url === null) return { address: parseAddress(server), parameters: new Map(), configuration: {} };
  const [, host, database, parameterList, properties, variables] = url;
  const parameters = new Map(pairsOf(parameterList).map(([name, value]) => [name.toLowerCase(), value]));
  if (/^zookeeper/i.test(parameters.get('servicediscoverymode') ?? '') || host.includes(',')) {
    throw new JobError(
      'hive.server lists several hosts or asks for discovery through ZooKeeper, which is not supported. Name one ' +
        'HiveServer2, or a load balancer in front of them. Beeline prints the one it found, after "Connected to".',
    );
  }
  if (database.includes('@')) throw wrongUrl('a user and a password go in hive.user and hive.password');
  const configuration = Object.fromEntries([
    ...pairsOf(properties).map(([name, value]) => [`set:hiveconf:${name}`, value] as const),
    ...pairsOf(variables).map(([name, value]) => [`set:hivevar:${name}`, value] as const),
  ]);
  if (database !== '') configuration['use:database'] = database;
  const proxyUser = parameters.get('hive.server2.proxy.user');
  if (proxyUser !== undefined) configuration['hive.server2.proxy.user'] = proxyUser;
  return { address: parseAddress(/:\d*$/.test(host) ? host : `${host}:10000`), parameters, configuration };
}

function pairsOf(list: string): [string, string][] {
  return list
    .split(';')
    .filter((pair) => pair !== '')
    .map((pair) => {
      const at = pair.indexOf('=');
      if (at < 1) throw wrongUrl('a part of it is not name=value. A password with ; ? or # goes in hive.password');
      return [pair.slice(0, at), pair.slice(at + 1)];
    });
}

function parseAddress(text: string): Address {
  try {
    if (!/[;?#=]/.test(text)) return settings.address.parse(text);
  } catch {
    // The parser's message would include the text, which may contain a password.
  }
  throw new JobError('hive.server must be host:port, or a URL such as jdbc:hive2://host:10000/database;ssl=true.');
}

function wrongUrl(problem: string): JobError {
  return new JobError(`The URL in hive.server cannot be used: ${problem}.`);
}
