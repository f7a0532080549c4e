import { settings as s, type Values } from '../api/index.ts';
import { switchedTlsSettings } from '../tls/index.ts';

export const kafkaSettings = {
  'kafka.brokers': s.defaulted(
    s.listOf(s.address, { atLeastOne: true }),
    ['localhost:9092'],
    'Some brokers of the Kafka cluster.',
    { env: 'KAFKA_BROKERS' },
  ),
  ...switchedTlsSettings('kafka.tls', 'Kafka', 'KAFKA_TLS'),
  'kafka.sasl.mechanism': s.optional(
    s.oneOf('PLAIN', 'SCRAM-SHA-256', 'SCRAM-SHA-512'),
    'How `kafka.sasl.user` logs in. By default `PLAIN`.',
    { env: 'KAFKA_SASL_MECHANISM' },
  ),
  'kafka.sasl.user': s.optional(s.name, 'The user, or API key, who logs in to Kafka. Without it, there is no login.', {
    env: 'KAFKA_SASL_USER',
  }),
  'kafka.sasl.password': s.optional(s.text, "The user's password.", { env: 'KAFKA_SASL_PASSWORD', secret: true }),
  'kafka.replicationFactor': s.optional(
    s.integer(1, 32767),
    'Replicas of each topic that the job creates. By default 3, or as many as there are brokers if that is fewer.',
  ),
  'kafka.sessionTimeout': s.defaulted(
    s.duration(1000),
    '10s',
    'How long a silent process keeps its partitions. After a kill, the next run waits at most this long.',
  ),
};

export type KafkaConfig = Values<typeof kafkaSettings>;

/** How the settings contradict each other, if they do. */
export function kafkaProblem(config: KafkaConfig): string | undefined {
  const given = (['user', 'password', 'mechanism'] as const).find((name) => config[`kafka.sasl.${name}`]);
  const missing = (['user', 'password'] as const).find((name) => !config[`kafka.sasl.${name}`]);
  if (given === undefined || missing === undefined) return undefined;
  const key = `kafka.sasl.${missing}` as const;
  return `kafka.sasl.${given} needs ${key}. Add it, or set ${kafkaSettings[key].env}.`;
}
