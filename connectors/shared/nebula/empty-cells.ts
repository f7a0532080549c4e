// Decides which cells are empty, and parses the `defaults` setting, which says what replaces them.
import { type Format, JobError, type Raw, settings } from '../../../src/api/index.ts';
import { quote } from '../../../src/text/index.ts';

/** The default for one property. `column` is tried first. */
export interface CellDefault {
  readonly column?: string;
  readonly value?: string;
  /** Whether the property is left out of the insert, so that the server fills it. */
  readonly schemaDefault?: boolean;
}

const EXAMPLE = '{ age: 0, nick { column: name }, created { schemaDefault: true } }';

export const defaultsFormat: Format<ReadonlyMap<string, CellDefault>> = {
  label: 'block',
  parse(raw) {
    if (typeof raw === 'string' || Array.isArray(raw)) throw new JobError(`must be a block, such as ${EXAMPLE}.`);
    const defaults = new Map<string, CellDefault>();
    // A block's keys arrive flattened, and a property's name has no dot.
    for (const [key, given] of Object.entries<Raw>(raw as Record<string, Raw>)) {
      const [property, kind = 'value', ...rest] = key.split('.');
      if (typeof given !== 'string' || rest.length > 0 || !['value', 'column', 'schemaDefault'].includes(kind)) {
        throw new JobError(
          `has ${quote(key)}, which is not a value, a column or schemaDefault. Write it as in ${EXAMPLE}.`,
        );
      }
      const own = {
        ...defaults.get(property),
        [kind]: kind === 'schemaDefault' ? settings.boolean.parse(given) : given,
      };
      if (own.value !== undefined && own.schemaDefault) {
        throw new JobError(`gives ${quote(property)} both a value and schemaDefault. Keep one.`);
      }
      defaults.set(property, own);
    }
    return defaults;
  },
};

export type CellTest = (bytes: Buffer, start: number, end: number) => boolean;

/** Returns the NULL test for a property that is not a string. For such a property, blank text can only mean NULL. */
export function meansNull(nullValues: readonly string[]): CellTest {
  const texts = new Set(['', ...nullValues.map((text) => text.trim())]);
  // In UTF-8, every whitespace character starts with a byte below 0x21 or above 0x7f.
  const mayStart = Uint8Array.from({ length: 256 }, (_, byte) => Number(byte <= 0x20 || byte >= 0x80));
  for (const text of texts) if (text !== '') mayStart[Buffer.from(text)[0]] = 1;
  return (bytes, start, end) =>
    start === end || (mayStart[bytes[start]] === 1 && texts.has(bytes.toString('utf8', start, end).trim()));
}
