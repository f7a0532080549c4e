import {
  type Address,
  type Format,
  JobError,
  messageOf,
  settings as s,
  type Values,
} from '../../../../src/api/index.ts';
import { quote } from '../../../../src/text/index.ts';
import { graphSettings } from '../settings.ts';

/** Maps the address that the cluster advertises for a server to the address at which we can reach it. */
export type AddressMap = (advertised: Address) => Address;

const addressMap: Format<AddressMap> = {
  label: 'list of `advertised=reachable`',
  parse(raw) {
    const pairs = s
      .listOf(s.name)
      .parse(raw)
      .map((pair) => {
        const sides = pair.split('=').map((side) => side.trim());
        const hasPorts = sides.map((side) => /:\d+$/.test(side));
        if (sides.length !== 2 || sides.includes('') || hasPorts[0] !== hasPorts[1]) {
          throw new JobError(
            `must hold pairs such as "storaged0:9779=127.0.0.1:32770" or "storaged0=10.0.0.5", not ${quote(pair)}.`,
          );
        }
        // If the pair has no ports, port 1 is a placeholder for parsing, and the advertised port is used.
        const [from, to] = sides.map((side) => s.address.parse(hasPorts[0] ? side : `${side}:1`));
        return { from, to, hasPort: hasPorts[0] };
      });
    return (advertised) => {
      const own = pairs.filter(({ from }) => from.host === advertised.host);
      const exact = own.find(({ from, hasPort }) => hasPort && from.port === advertised.port);
      return (
        exact?.to ?? { host: own.find(({ hasPort }) => !hasPort)?.to.host ?? advertised.host, port: advertised.port }
      );
    };
  },
};

/**
 * A job that only writes may have an invalid value here. The error is returned, and is thrown when the addresses are
 * needed.
 */
function addressesOrError(raw: s.Raw): readonly Address[] | JobError {
  try {
    return s.listOf(s.address, { atLeastOne: true }).parse(raw);
  } catch (error) {
    return new JobError(`nebula.address.meta ${messageOf(error)}`);
  }
}

/** The settings for scanning a whole space. */
export const scanSettings = {
  ...graphSettings,
  'nebula.address.meta': s.optional<readonly Address[] | JobError>(
    { label: 'list of `host:port`', parse: addressesOrError },
    'The metad servers, for [scanning a whole space](../how-to/scan.md). By default, the servers that graphd reports.',
    { env: 'NEBULA_META_ADDRESS' },
  ),
  'nebula.address.map': s.optional(
    addressMap,
    'Replaces metad and storaged addresses that cannot be reached from this machine: `["storaged0:9779=127.0.0.1:32770", "storaged1=10.0.0.5"]`.',
  ),
  'nebula.tls.storage': s.optional(
    s.boolean,
    'Whether to connect to storaged over TLS, with the same certificate files. By default, the same as for metad.',
  ),
  'nebula.scan.batch': s.defaulted(
    s.integer(1, 100_000),
    '2000',
    'The maximum number of rows that a scan reads from storaged in one request.',
  ),
  'nebula.scan.rate': s.optional(
    s.integer(1),
    'The maximum number of rows that a scan reads per second. By default there is no limit.',
  ),
};

export type ScanConfig = Values<typeof scanSettings>;
