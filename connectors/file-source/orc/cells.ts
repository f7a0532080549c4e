import type { ByteWriter } from '../../../src/bytes/index.ts';
import { CorruptFileError } from '../errors.ts';
import type { Write } from './row.ts';
import { BooleanRuns } from './run-lengths.ts';
import { type Decoding, scalarWriter } from './scalars.ts';
import { escapeJson } from './json-text.ts';
import { nextLength } from './stripe.ts';
import type { OrcType } from './types.ts';

const QUOTE = 0x22;
const COMMA = 0x2c;
const NINE = 0x39;

/** The decoder of one wanted column in one stripe. */
export class CellReader {
  readonly write: Write;
  readonly #presences: readonly BooleanRuns[];

  /** `path` leads from the root through structs to the column. */
  constructor(path: readonly OrcType[], decoding: Decoding) {
    this.#presences = path.flatMap((type) => presenceOf(type, decoding) ?? []);
    this.write = cellWriter(path[path.length - 1], decoding);
  }

  /** Moves to the next row. Returns true if the cell is not NULL, and the caller must then call `write`. */
  next(): boolean {
    // The fields of a NULL struct store nothing for this row, not even a NULL flag.
    for (let i = 0; i < this.#presences.length; i++) if (!this.#presences[i].next()) return false;
    return true;
  }
}

function presenceOf(type: OrcType, { stripe }: Decoding): BooleanRuns | undefined {
  return stripe.hasNulls(type) ? new BooleanRuns(stripe.padded(type, 'present')) : undefined;
}

function cellWriter(type: OrcType, decoding: Decoding): Write {
  if (type.kind === 'struct') return structWriter(type, decoding);
  if (type.kind === 'union') return unionWriter(type, decoding);
  if (type.kind === 'list') return itemsWriter(type, decoding, '[]', jsonWriter(type.children[0], decoding));
  if (type.kind !== 'map') return scalarWriter(type, decoding);
  const [keyType, valueType] = type.children;
  const key = orNull(keyType, decoding, stringWriter(keyType, decoding), '"null"');
  const value = jsonWriter(valueType, decoding);
  return itemsWriter(type, decoding, '{}', (out) => {
    key(out);
    out.text(':');
    value(out);
  });
}

function structWriter(type: OrcType, decoding: Decoding): Write {
  const keys = type.names.map((name, i) => Buffer.from(`${i === 0 ? '' : ','}${JSON.stringify(name)}:`));
  const fields = type.children.map((child) => jsonWriter(child, decoding));
  return (out) => {
    out.text('{');
    for (let i = 0; i < fields.length; i++) {
      out.bytes(keys[i]);
      fields[i](out);
    }
    out.text('}');
  };
}

function unionWriter(type: OrcType, decoding: Decoding): Write {
  const tags = decoding.stripe.byteRuns(type);
  const openings = type.children.map((_, tag) => `{"tag":${tag},"value":`);
  const variants = type.children.map((child) => jsonWriter(child, decoding));
  return (out) => {
    const tag = tags.next();
    if (tag >= variants.length) throw new CorruptFileError('a tag lies outside its union');
    out.text(openings[tag]);
    variants[tag](out);
    out.text('}');
  };
}

function itemsWriter(type: OrcType, { stripe, row }: Decoding, brackets: string, item: Write): Write {
  const lengths = stripe.integers(type, 'length', false);
  return (out) => {
    const length = nextLength(lengths);
    out.byte(brackets.charCodeAt(0));
    for (let i = 0; i < length; i++) {
      row.checkRoom(out, length - i);
      if (i > 0) out.byte(COMMA);
      item(out);
    }
    out.byte(brackets.charCodeAt(1));
  };
}

/** Returns a writer for a value that is nested in another value, and so is written as JSON. */
function jsonWriter(type: OrcType, decoding: Decoding): Write {
  switch (type.kind) {
    case 'string':
    case 'varchar':
    case 'char':
    case 'binary':
    case 'date':
    case 'timestamp':
    case 'instant':
      return orNull(type, decoding, stringWriter(type, decoding));
    case 'float':
    case 'double':
      return orNull(type, decoding, quotedUnlessFinite(scalarWriter(type, decoding)));
    default:
      return orNull(type, decoding, cellWriter(type, decoding));
  }
}

function orNull(type: OrcType, decoding: Decoding, write: Write, absent = 'null'): Write {
  const presence = presenceOf(type, decoding);
  return presence === undefined ? write : (out) => (presence.next() ? write(out) : out.text(absent));
}

/** Returns a writer that writes any value as a JSON string. */
function stringWriter(type: OrcType, decoding: Decoding): Write {
  const write = cellWriter(type, decoding);
  return (out) => {
    out.byte(QUOTE);
    const start = out.length;
    write(out);
    if (type.kind === 'binary') replace(out, start, out.buffer.toString('base64', start, out.length));
    else escapeJson(out, start);
    out.byte(QUOTE);
    decoding.row.checkRoom(out, 0);
  };
}

/** JSON has no `NaN` or `Infinity`, so they are quoted. They are the only numbers that end in a letter. */
function quotedUnlessFinite(write: Write): Write {
  return (out) => {
    const start = out.length;
    write(out);
    if (out.buffer[out.length - 1] > NINE) replace(out, start, `"${out.buffer.toString('latin1', start, out.length)}"`);
  };
}

function replace(out: ByteWriter, start: number, text: string): void {
  out.length = start;
  out.text(text);
}
