import { BadRecordError } from '../../api/index.ts';
import type { AvroType } from '../../formats/avro/types.ts';
import { JsonScanner } from '../../formats/json-scanner.ts';
import { connectType } from './connect-schema.ts';
import { conversionOf, converted } from './encodings.ts';
import type { JsonRows, Layout } from './json-rows.ts';
import type { Message, Row } from './message.ts';
import { BoundedCache } from './bounded-cache.ts';

const [QUOTE, OPEN, CLOSE, LIST, N] = [0x22, 0x7b, 0x7d, 0x5b, 0x6e];
const MAX_SCHEMA_BYTES = 2 * 1024 * 1024;

export const MONGODB = 'mongodb';

type Span = readonly [start: number, end: number];

/** The schema of an envelope, with the layout of its own rows or, for a change event, of the rows inside. */
export interface Typing {
  /** For a list, this is the type of its items. */
  readonly type: AvroType;
  /** Whether the schema may describe a date or a time (a count of days or time units) as a plain number. */
  readonly hidesEncodings?: boolean;
  own?: Layout;
  inner?: Layout;
}

/** Reads JSON: a plain object, a Debezium change event or a list of them, with or without Connect's envelope. */
export class JsonMessages {
  readonly #rows: JsonRows;
  readonly #scanner = new JsonScanner(BadRecordError);
  readonly #typings = new BoundedCache<Typing>();
  /**
   * The bytes before the payload of the last envelope. The next envelope usually starts with the same bytes, and then
   * they are not scanned again.
   */
  #last: { head: Buffer; typing: Typing | undefined } | undefined;

  constructor(rows: JsonRows) {
    this.#rows = rows;
  }

  /** Like `read`, but also accepts a single string or number as a message. */
  readAny(bytes: Buffer, start: number, end: number): Message {
    const scanner = this.#scanner;
    const at = scanner.beginAny(bytes, start, end);
    if ([OPEN, LIST].includes(scanner.peek(at))) return this.read(bytes, start, end);
    const valueEnd = scanner.value(at, 0);
    scanner.finish(valueEnd);
    return this.#scalar(bytes, [at, valueEnd], undefined);
  }

  read(bytes: Buffer, start: number, end: number): Message {
    if (bytes[start] !== OPEN && this.#scanner.peek(this.#scanner.beginAny(bytes, start, end)) === LIST) {
      return this.#list(bytes, start, end, undefined);
    }
    if (this.#last !== undefined && bytes[end - 1] === CLOSE) {
      const { head, typing } = this.#last;
      const at = start + head.length;
      if (at < end && bytes[at] === OPEN && head.compare(bytes, start, at) === 0) {
        return this.readObject(bytes, at, end - 1, typing);
      }
    }
    if (!mentions(bytes, start, end, 'payload"')) return this.readObject(bytes, start, end, undefined);
    const members = this.#members(bytes, start, end);
    const [schema, payload] = [members.get('schema'), members.get('payload')];
    if (members.size !== 2 || schema === undefined || payload === undefined || ![OPEN, N].includes(bytes[schema[0]])) {
      return this.readObject(bytes, start, end, undefined);
    }
    const typing = bytes[schema[0]] === N ? undefined : this.#typingOf(bytes, schema);
    if (schema[0] < payload[0]) this.#last = { head: Buffer.from(bytes.subarray(start, payload[0])), typing };
    if (bytes[payload[0]] === OPEN) return this.readObject(bytes, ...payload, typing);
    return bytes[payload[0]] === LIST ? this.#list(bytes, ...payload, typing) : this.#scalar(bytes, payload, typing);
  }

  #scalar(bytes: Buffer, span: Span, typing: Typing | undefined): Message {
    if (bytes[span[0]] === N) return { kind: 'null' };
    const quoted = bytes[span[0]] === QUOTE;
    const text = quoted ? this.#scanner.text(...span) : bytes.toString('utf8', ...span);
    const conversion = typing && conversionOf(typing.type);
    return { kind: 'scalar', cell: Buffer.from(conversion ? converted(conversion, 'payload', text, quoted) : text) };
  }

  #list(bytes: Buffer, start: number, end: number, typing: Typing | undefined): Message {
    const scanner = this.#scanner;
    const items: (() => Message)[] = [];
    let at = scanner.enter(scanner.beginAny(bytes, start, end), 1);
    while (at > 0) {
      const span = [at, scanner.value(at, 1)] as const;
      items.push(() => this.readObject(bytes, ...span, typing));
      at = scanner.next(span[1], LIST + 2);
    }
    scanner.finish(-at);
    return { kind: 'list', items };
  }

  #typingOf(bytes: Buffer, [start, end]: Span): Typing {
    if (end - start > MAX_SCHEMA_BYTES) {
      throw new BadRecordError('unusable schema', 'its Connect schema is larger than 2 MiB. Check what wrote it.');
    }
    const text = bytes.toString('utf8', start, end);
    return this.#typings.get(text, () => {
      const schema = JSON.parse(text) as { type?: unknown; items?: unknown };
      return { type: connectType(schema.type === 'array' ? schema.items : schema) };
    });
  }

  readObject(bytes: Buffer, start: number, end: number, typing: Typing | undefined): Message {
    const event = mentions(bytes, start, end, 'op"') ? this.#event(bytes, start, end, typing) : undefined;
    if (event !== undefined) return event;
    if (typing === undefined) return { kind: 'row', row: this.#rows.readUntyped(bytes, start, end, false) };
    return { kind: 'row', row: this.#rows.read(bytes, start, end, (typing.own ??= this.#layoutOf(typing.type))) };
  }

  #event(bytes: Buffer, start: number, end: number, typing: Typing | undefined): Message | undefined {
    const members = this.#members(bytes, start, end);
    const [op, before, after, source] = ['op', 'before', 'after', 'source'].map((name) => members.get(name));
    if (op === undefined || bytes[op[0]] !== QUOTE) return undefined;
    const connector = (): string | undefined => {
      if (source === undefined || bytes[source[0]] !== OPEN) return undefined;
      const name = (JSON.parse(bytes.toString('utf8', ...source)) as Record<string, unknown>).connector;
      return typeof name === 'string' ? name : undefined;
    };
    const operation = this.#scanner.text(...op);
    const hasImage = [before, after].some((image) => image !== undefined && bytes[image[0]] === OPEN);
    if (!(hasImage && /^[crud]$/.test(operation)) && connector() === undefined) return undefined;
    const isDocument = !hasImage && connector() === MONGODB;
    const rowAt = (image: Span | undefined): Row | undefined => {
      if (image === undefined || bytes[image[0]] === N) return undefined;
      if (isDocument && bytes[image[0]] === QUOTE) {
        return this.#rows.readDocument(JSON.parse(bytes.toString('utf8', ...image)) as string);
      }
      if (bytes[image[0]] !== OPEN) throw notOfATable();
      if (typing === undefined) return this.#rows.readUntyped(bytes, ...image, true);
      const { type } = typing;
      const field =
        type.kind === 'record' ? type.fields.find(({ name }) => name === 'before' || name === 'after') : undefined;
      return this.#rows.read(bytes, ...image, (typing.inner ??= this.#layoutOf(field?.type)));
    };
    return {
      kind: 'event',
      op: operation,
      before: rowAt(before),
      after: rowAt(after),
      typed: isDocument || (typing !== undefined && !typing.hidesEncodings),
      isDocument,
      connector,
    };
  }

  #layoutOf(type: AvroType | undefined): Layout {
    if (type?.kind === 'record') return this.#rows.layoutOf(type);
    throw new BadRecordError(
      'unusable schema',
      'its payload is an object, but its schema says otherwise. Check what wrote it.',
    );
  }

  /** Returns the byte range of the value of each top-level key. */
  #members(bytes: Buffer, start: number, end: number): Map<string, Span> {
    const scanner = this.#scanner;
    const members = new Map<string, Span>();
    let at = scanner.enter(scanner.begin(bytes, start, end), 1);
    while (at > 0) {
      const keyEnd = scanner.string(at);
      const from = scanner.colon(keyEnd);
      const to = scanner.value(from, 1);
      members.set(scanner.text(at, keyEnd), [from, to]);
      at = scanner.next(to, CLOSE);
    }
    scanner.finish(-at);
    return members;
  }
}

export function notOfATable(): BadRecordError {
  return new BadRecordError(
    'unsupported event',
    "its before and after are neither rows nor MongoDB's documents. Check what wrote it.",
  );
}

/**
 * Whether the bytes contain a double quote followed by `text`. This quick test avoids a second scan of a plain object.
 */
function mentions(bytes: Buffer, start: number, end: number, text: string): boolean {
  const first = text.charCodeAt(0);
  for (let at = start + 1; at <= end - text.length; at++) {
    if (bytes[at] !== first || bytes[at - 1] !== QUOTE) continue;
    let same = 1;
    while (same < text.length && bytes[at + same] === text.charCodeAt(same)) same++;
    if (same === text.length) return true;
  }
  return false;
}
