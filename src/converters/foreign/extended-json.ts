// MongoDB's Extended JSON, in which Debezium's change events hold a document:
// https://www.mongodb.com/docs/manual/reference/mongodb-extended-json/
import { BadRecordError } from '../../api/index.ts';
import { datetimeText, splitTicks } from '../../formats/cell-text.ts';
import { JsonScanner } from '../../formats/json-scanner.ts';

const NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?$/;
const UUID_SUBTYPE = /^"0?4"$/;

/**
 * Converts the document to plain JSON. An ObjectId becomes its hexadecimal text, a number keeps every digit, a date
 * becomes a time in UTC, a UUID becomes its usual text, and other bytes become base64. Throws a `BadRecordError` unless
 * the text is one valid object.
 */
export function plainDocument(text: string): Buffer {
  const bytes = Buffer.from(text);
  const scanner = new JsonScanner(BadRecordError);
  /** Returns the plain JSON of the value at `start`, and the position where the value ends. */
  const convert = (start: number, depth: number): [text: string, end: number] => {
    const opener = scanner.peek(start);
    if (opener !== 0x7b && opener !== 0x5b) {
      const end = scanner.value(start, depth);
      return [bytes.toString('utf8', start, end), end];
    }
    const members: [name: string, text: string][] = [];
    let at = scanner.enter(start, depth + 1);
    while (at > 0) {
      const nameEnd = opener === 0x7b ? scanner.string(at) : at;
      const [value, end] = convert(opener === 0x7b ? scanner.colon(nameEnd) : at, depth + 1);
      members.push([bytes.toString('utf8', at, nameEnd), value]);
      at = scanner.next(end, opener + 2);
    }
    if (opener === 0x5b) return [`[${members.map(([, value]) => value).join()}]`, -at];
    return [(depth > 0 && unwrapped(members)) || `{${members.map((member) => member.join(':')).join()}}`, -at];
  };
  const [plain, end] = convert(scanner.begin(bytes, 0, bytes.length), 0);
  scanner.finish(end);
  return Buffer.from(plain);
}

/** Returns the value inside a wrapper such as `{"$oid": "…"}`. The members are already converted to plain JSON. */
function unwrapped(members: readonly (readonly [string, string])[]): string | undefined {
  const [name, value] = members.at(0) ?? ['', ''];
  if (name === '"$binary"') return binary(value, members.at(1)?.[1]);
  if (members.length !== 1) return undefined;
  if (/^"\$(oid|uuid|symbol)"$/.test(name)) return value;
  if (/^"\$number(Int|Long|Double|Decimal)"$/.test(name))
    return NUMBER.test(value.slice(1, -1)) ? value.slice(1, -1) : value;
  if (name === '"$undefined"') return 'null';
  if (name !== '"$date"') return undefined;
  return /^-?\d{1,15}$/.test(value) ? `"${datetimeText(...splitTicks(BigInt(value), 1000n))}Z"` : value;
}

/** In the legacy format, `value` is the base64 text, and the subtype is the next member. */
function binary(value: string, subtype: string | undefined): string | undefined {
  const [, base64 = value, own = subtype] = /^\{"base64":("[^"]*"),"subType":("\w*")\}$/.exec(value) ?? [];
  if (own === undefined) return undefined;
  const hex = UUID_SUBTYPE.test(own) ? Buffer.from(base64, 'base64').toString('hex') : '';
  return hex.length === 32 ? `"${hex.replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-')}"` : base64;
}
