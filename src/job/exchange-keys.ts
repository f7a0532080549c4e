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
      (raw) =>
        typeof raw === 'string' && /^(false|no|off)$/i.test(raw)
          ? undefined
          : 'nebula.ssl.enable.graph cannot be used as it is given. For TLS, set nebula.tls.enable: true.',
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
          : 'securityProtocol cannot be used as it is given. For TLS and logins, set kafka.tls and kafka.sasl: see docs/how-to/security.md.',
    ],
    ['kerberos', ifTrue('kerberos is not supported. Use a Kafka listener that does not ask for it.')],
  ]),
};
