import { settings as s, type Values } from '../api/index.ts';
import { switchedTlsSettings } from '../tls/index.ts';

export const kafkaSettings = {
  'kafka.brokers': s.defaulted(
    s.listOf(s.address, { atLeastOne: true }),
    ['localhost:9092'],
    'The bootstrap brokers of the Kafka cluster.',
    { env: 'KAFKA_BROKERS' },
  ),
  ...switchedTlsSettings('kafka.tls', 'Kafka', 'KAFKA_TLS'),
  'kafka.sasl.mechanism': s.optional(
    s.oneOf('PLAIN', 'SCRAM-SHA-256', 'SCRAM-SHA-512'),
    'The SASL mechanism for `kafka.sasl.user`. The default is `PLAIN`.',
    { env: 'KAFKA_SASL_MECHANISM' },
  ),
  'kafka.sasl.user': s.optional(s.name, 'The user name or API key for Kafka. Without it, there is no login.', {
    env: 'KAFKA_SASL_USER',
  }),
  'kafka.sasl.password': s.optional(s.text, "The user's password.", { env: 'KAFKA_SASL_PASSWORD', secret: true }),
  'kafka.replicationFactor': s.optional(
    s.integer(1, 32767),
    'The number of replicas of each topic that the job creates. The default is 3, or the number of brokers if lower.',
  ),
  'kafka.sessionTimeout': s.defaulted(
    s.duration(1000),
    '10s',
    'How long a process keeps its partitions without a heartbeat. After a kill, the next run waits at most this long.',
  ),
};

export type KafkaConfig = Values<typeof kafkaSettings>;

/** Returns a message if the settings contradict each other. */
export function kafkaProblem(config: KafkaConfig): string | undefined {
  const given = (['user', 'password', 'mechanism'] as const).find((name) => config[`kafka.sasl.${name}`]);
  const missing = (['user', 'password'] as const).find((name) => !config[`kafka.sasl.${name}`]);
  if (given === undefined || missing === undefined) return undefined;
  const key = `kafka.sasl.${missing}` as const;
  return `kafka.sasl.${given} needs ${key}. Add it, or set ${kafkaSettings[key].env}.`;
}
