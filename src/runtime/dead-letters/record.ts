// A dead letter as it is stored. docs/formats.md describes it.
import type { BadRecordError } from '../../api/index.ts';
import { FatalError } from '../../api/index.ts';
import {
  type Header,
  headersOf,
  headerText,
  type KafkaRecord,
  keyOf,
  MAX_RECORD_BYTES,
  type PlainRecord,
  valueOf,
} from '../../kafka/index.ts';
import { TransformError } from '../../transforms/index.ts';

export const DEAD_LETTER_FORMAT = 1;

const CONNECT = '__connect.errors.';
const OURS = 'nebula-connect.';
/** If a record is too large for the topic, this many bytes of its key and of its value are kept. */
const CUT_BYTES = 1024 * 1024;

export interface DeadLetter {
  readonly connector: string;
  /** The entry's `id`. */
  readonly entry: string;
  /**
   * `TASK_POLL` means that the source could not turn the row into a record. `TRANSFORMATION` can come from the source
   * or the sink. The other stages come from the sink.
   */
  readonly stage: 'TASK_POLL' | 'TRANSFORMATION' | 'VALUE_CONVERTER' | 'TASK_PUT';
  /** The topic that the record was in, or was meant for. */
  readonly topic: string;
  readonly partition?: number;
  readonly offset?: number;
  /** For example `actions.csv:1207`, or `topic/partition@offset` if the record has no origin header. */
  readonly origin: string;
  readonly reason: string;
  readonly column?: string;
  readonly cell?: string;
  /** Origin, cause and remedy. */
  readonly message: string;
  /** The original record. From a source, the value is the row. */
  readonly record: PlainRecord;
  /** Whether the record had to be truncated. */
  readonly cut?: boolean;
}

/** The parts of a dead letter that come from its error. A transform's error overrides the stage. */
export function errorDetails(
  origin: string,
  error: BadRecordError,
): Pick<DeadLetter, 'origin' | 'reason' | 'column' | 'cell' | 'message'> & { stage?: 'TRANSFORMATION' } {
  const { reason, column, value: cell } = error;
  const parts = { origin, reason, column, cell, message: `${origin}: ${error.message}` };
  return error instanceof TransformError ? { ...parts, stage: 'TRANSFORMATION' } : parts;
}

export function plainRecord(record: KafkaRecord): PlainRecord {
  const timestamp = record.timestamp < 0 ? undefined : record.timestamp;
  return { key: keyOf(record), value: valueOf(record), headers: headersOf(record), timestamp };
}

export function encodeDeadLetter(letter: DeadLetter): PlainRecord {
  const { key, value, headers = [], timestamp } = letter.record;
  const headerBytes = headers.reduce(
    (size, [name, content]) => size + name.length * 3 + (content?.length ?? 0) + 10,
    0,
  );
  const cut = (key?.length ?? 0) + (value?.length ?? 0) + headerBytes > MAX_RECORD_BYTES - 64 * 1024;
  const context = {
    [`${CONNECT}topic`]: letter.topic,
    [`${CONNECT}partition`]: letter.partition,
    [`${CONNECT}offset`]: letter.offset,
    [`${CONNECT}connector.name`]: letter.connector,
    [`${CONNECT}task.id`]: 0,
    [`${CONNECT}stage`]: letter.stage,
    [`${CONNECT}class.name`]: `nebula-connect.${letter.stage === 'TASK_POLL' || letter.offset === undefined ? 'source' : 'sink'}`,
    [`${CONNECT}exception.class.name`]: 'BadRecordError',
    [`${CONNECT}exception.message`]: letter.message,
    [`${CONNECT}exception.stacktrace`]: `BadRecordError: ${letter.reason}`,
    [`${OURS}version`]: DEAD_LETTER_FORMAT,
    [`${OURS}entry`]: letter.entry,
    [`${OURS}origin`]: letter.origin,
    [`${OURS}reason`]: letter.reason,
    [`${OURS}column`]: letter.column,
    [`${OURS}value`]: letter.cell,
    // The dead letter's own timestamp is the current time, because a topic may reject or expire an old timestamp.
    [`${OURS}timestamp`]: timestamp,
    [`${OURS}cut`]: cut || undefined,
  };
  const added = Object.entries(context).flatMap(([name, content]): Header[] =>
    content === undefined ? [] : [[name, Buffer.from(String(content))]],
  );
  if (!cut) return { key, value, headers: [...headers, ...added] };
  return {
    key: key?.slice(0, CUT_BYTES) ?? null,
    value: value?.slice(0, CUT_BYTES) ?? null,
    headers: added,
  };
}

/** Returns `undefined` for a record that another program wrote to the topic. */
export function decodeDeadLetter(stored: KafkaRecord): DeadLetter | undefined {
  const all = headersOf(stored);
  // The original may itself be a dead letter, with headers of the same names. Ours are the last.
  const first = all.findLastIndex(([name]) => name === `${CONNECT}topic`);
  const own = all.slice(Math.max(0, first));
  const text = (name: string): string | undefined => headerText(own, name);
  const number = (name: string): number | undefined => (text(name) === undefined ? undefined : Number(text(name)));
  const version = number(`${OURS}version`);
  if (version === undefined) return undefined;
  if (version > DEAD_LETTER_FORMAT) {
    throw new FatalError(`A dead letter is in format ${version}, which a later release wrote. Upgrade nebula-connect.`);
  }
  const record = plainRecord(stored);
  return {
    connector: text(`${CONNECT}connector.name`) ?? '',
    entry: text(`${OURS}entry`) ?? '',
    stage: text(`${CONNECT}stage`) as DeadLetter['stage'],
    topic: text(`${CONNECT}topic`) ?? '',
    partition: number(`${CONNECT}partition`),
    offset: number(`${CONNECT}offset`),
    origin: text(`${OURS}origin`) ?? '',
    reason: text(`${OURS}reason`) ?? '',
    column: text(`${OURS}column`),
    cell: text(`${OURS}value`),
    message: text(`${CONNECT}exception.message`) ?? '',
    record: { ...record, headers: all.slice(0, first), timestamp: number(`${OURS}timestamp`) ?? record.timestamp },
    cut: text(`${OURS}cut`) !== undefined,
  };
}
