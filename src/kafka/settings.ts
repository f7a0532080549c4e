import { settings as s, type Values } from '../api/index.ts';

export const kafkaSettings = {
  'kafka.brokers': s.defaulted(
    s.listOf(s.address, { atLeastOne: true }),
    ['localhost:9092'],
    'Some brokers of the Kafka cluster.',
    { env: 'KAFKA_BROKERS' },
  ),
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
