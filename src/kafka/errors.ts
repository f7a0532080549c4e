import protocolErrors from 'kafkajs/src/protocol/error.js';
import { ConnectError, FatalError, messageOf, MissingError, RetriableError } from '../api/index.ts';

/** Kafka's error codes that our code acts on. */
export const Code = {
  unknownServerError: -1,
  offsetOutOfRange: 1,
  unknownTopic: 3,
  brokerNotAvailable: 8,
  messageTooLarge: 10,
  illegalGeneration: 22,
  unknownMember: 25,
  invalidSessionTimeout: 26,
  rebalanceInProgress: 27,
  topicForbidden: 29,
  groupForbidden: 30,
  clusterForbidden: 31,
  invalidTimestamp: 32,
  unsupportedMechanism: 33,
  illegalSaslState: 34,
  topicExists: 36,
  invalidReplicationFactor: 38,
  outOfOrderSequence: 45,
  duplicateSequence: 46,
  invalidProducerEpoch: 47,
  invalidTransactionState: 48,
  invalidProducerIdMapping: 49,
  invalidTransactionTimeout: 50,
  transactionalIdForbidden: 53,
  operationNotAttempted: 55,
  unknownProducerId: 59,
  memberIdRequired: 79,
  producerFenced: 90,
  unknownTopicId: 100,
  inconsistentTopicId: 103,
} as const;

/** Retriable codes that kafkajs does not know, or does not mark as retriable. */
const ALSO_RETRIABLE = new Set<number>([
  Code.unknownServerError,
  Code.brokerNotAvailable,
  Code.operationNotAttempted,
  Code.unknownTopicId,
  Code.inconsistentTopicId,
]);
export const FORBIDDEN: readonly number[] = [
  Code.topicForbidden,
  Code.groupForbidden,
  Code.clusterForbidden,
  Code.transactionalIdForbidden,
];

/** The broker returned an error code that a retry will not fix. */
export class BrokerError extends FatalError {
  readonly code: number;

  constructor(code: number, message: string) {
    super(message);
    this.code = code;
  }
}

export function isBrokerError(error: unknown, ...codes: number[]): error is BrokerError {
  return error instanceof BrokerError && codes.includes(error.code);
}

/** Classifies a broker's error code. `doing` follows "could not" in the message, such as `write to topic mooc.user`. */
export function errorFor(code: number, doing: string, detail?: string | null): ConnectError {
  const known = protocolErrors.errorCodes.find((entry) => entry.code === code);
  const cause = `${(detail ?? known?.message ?? 'unknown error').replace(/\.$/, '')} (${known?.type ?? code})`;
  const message = `Kafka could not ${doing}: ${cause}.`;
  if (code === Code.unknownTopic || code === Code.unknownTopicId) return new MissingError(message);
  if (known?.retriable === true || ALSO_RETRIABLE.has(code)) return new RetriableError(message);
  return new BrokerError(code, message + remedyFor(code));
}

/**
 * Throws if there is any error. It prefers an error that is not retriable, because such an error explains more than the
 * retriable errors that it causes for other partitions.
 */
export function throwWorst(errors: readonly unknown[]): void {
  if (errors.length > 0) throw errors.find((error) => !(error instanceof RetriableError)) ?? errors[0];
}

export function leftOut(): RetriableError {
  return new RetriableError('Kafka left a partition out of its answer.');
}

export function tooOld(broker: string, doing: string): FatalError {
  return new FatalError(`Kafka at ${broker} is too old to ${doing}. Kafka 2.4 or later is needed.`);
}

function remedyFor(code: number): string {
  if (FORBIDDEN.includes(code))
    return ' Give our Kafka user the right to do so: "nebula-connect check" names the ACLs.';
  if (code === Code.invalidTimestamp) return " Check this host's clock, and the topic's message.timestamp limits.";
  if (code === Code.invalidTransactionTimeout) return " Raise the brokers' transaction.max.timeout.ms to 60000.";
  if (code === Code.messageTooLarge) return " Raise the topic's max.message.bytes to 8388608.";
  if (code === Code.invalidReplicationFactor) return ' Lower kafka.replicationFactor.';
  if (code === Code.invalidSessionTimeout) return " Set kafka.sessionTimeout within the broker's limits.";
  return '';
}

/** Classifies an error that kafkajs threw. `hint` names a setting that could also explain what looks like an outage. */
export function translate(thrown: unknown, broker: string, doing: string, hint = ''): ConnectError {
  if (thrown instanceof ConnectError) return thrown;
  const { name, code } = thrown as { name?: string; code?: unknown };
  if (name === 'KafkaJSProtocolError' && typeof code === 'number') return errorFor(code, doing);
  if (name === 'KafkaJSServerDoesNotSupportApiKey') return tooOld(broker, doing);
  const cause = messageOf(thrown).replace(/^Connection error: ?/, '') || String(code);
  return new RetriableError(
    `Cannot reach Kafka at ${broker} (${cause}). Check kafka.brokers, and that it is running.${hint}`,
  );
}
