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

/** The address by which we reach a server that the cluster knows by another. */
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
        // Port 1 stands for the port that was advertised.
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

/** A job that only writes may have anything here, so a fault is kept until the addresses are needed. */
function addressesOrFault(raw: s.Raw): readonly Address[] | JobError {
  try {
    return s.listOf(s.address, { atLeastOne: true }).parse(raw);
  } catch (error) {
    return new JobError(`nebula.address.meta ${messageOf(error)}`);
  }
}

/** What it takes to read a space whole. */
export const scanSettings = {
  ...graphSettings,
  'nebula.address.meta': s.optional<readonly Address[] | JobError>(
    { label: 'list of `host:port`', parse: addressesOrFault },
    'The metad servers, for [reading a space whole](../how-to/scan.md). By default, those that graphd names.',
    { env: 'NEBULA_META_ADDRESS' },
  ),
  'nebula.address.map': s.optional(
    addressMap,
    'How to reach the metad and storaged servers whose own addresses do not work from here: `["storaged0:9779=127.0.0.1:32770", "storaged1=10.0.0.5"]`.',
  ),
  'nebula.tls.storage': s.optional(
    s.boolean,
    'Whether to reach storaged over TLS, with the same files. By default, as for metad.',
  ),
  'nebula.scan.batch': s.defaulted(
    s.integer(1, 100_000),
    '2000',
    'The most rows that a scan asks storaged for at once.',
  ),
  'nebula.scan.rate': s.optional(
    s.integer(1),
    'The most rows that a scan reads in a second. By default there is no limit.',
  ),
};

export type ScanConfig = Values<typeof scanSettings>;
