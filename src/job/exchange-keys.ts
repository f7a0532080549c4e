// The keys of Exchange's job files that are not settings here.
import type { Raw } from '../api/index.ts';
import type { ForeignKeys } from './block.ts';

const ifTrue = (refusal: string) => (raw: Raw) =>
  typeof raw === 'string' && /^(true|yes|on)$/i.test(raw) ? refusal : undefined;

export const foreignJobKeys: ForeignKeys = {
  ignored: new RegExp(
    '^(spark\\..*|hive\\.(warehouse|waredir|connection(URL|DriverName|UserName|Password))|nebula\\.(address\\.meta|' +
      'connection\\.retry|execution\\..*|rate\\.timeout|enableTagless|privateKey|path\\..*|ssl\\..*))$',
  ),
  refused: new Map([
    [
      'nebula.ssl.enable.graph',
      ifTrue('TLS to graphd is not supported yet. Reach graphd through a TLS tunnel, and remove nebula.ssl.'),
    ],
  ]),
};

export const foreignEntryKeys: ForeignKeys = {
  ignored: /^(isImplicit|check_point_path|repartitionWithNebula|(local|remote)\.path|path\.(local|remote))$/,
  refused: new Map(),
};

/** For `type.source: kafka`. */
export const foreignKafkaKeys: ForeignKeys = {
  ignored: new RegExp(
    `${foreignEntryKeys.ignored.source}|^(partition|interval\\.seconds|maxOffsetsPerTrigger|mechanism|kerberosServiceName)$`,
  ),
  refused: new Map([
    [
      'securityProtocol',
      (raw) =>
        typeof raw === 'string' && raw.toUpperCase() === 'PLAINTEXT'
          ? undefined
          : 'securityProtocol can only be PLAINTEXT, since Kafka with SASL or TLS is not supported yet. Use a listener without them.',
    ],
    ['kerberos', ifTrue('kerberos is not supported. Use a Kafka listener that does not ask for it.')],
  ]),
};
