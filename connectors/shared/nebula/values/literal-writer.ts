import type { ColumnType } from '../../../../src/api/index.ts';
import { booleanConversion } from './booleans.ts';
import { durationLiteral } from './duration.ts';
import { floatConversion, MAX_COPIED } from './floats.ts';
import { geographyLiteral } from './geography.ts';
import { integerConversion } from './integers.ts';
import { conversionWriter, type Conversion, type LiteralWriter, type Place } from './literal.ts';
import type { DecimalMark } from './number-text.ts';
import type { PropertyType } from './property-type.ts';
import { NO_QUICK_WAY, Quick, type QuickWay } from './quick.ts';
import type { ValueOptions } from './settings.ts';
import { fixedStringWriter, writeString } from './strings.ts';
import { timeConversion } from './times.ts';

/** The writer for cells of a column of type `from` that go to a property of type `type`. */
export function literalWriter(
  type: PropertyType,
  from: ColumnType,
  place: Place,
  options: ValueOptions,
): LiteralWriter {
  const writer = (conversion: Conversion): LiteralWriter => conversionWriter(conversion, type.name, place);
  const mark: DecimalMark = from.kind === 'text' ? (options.settings.decimal ?? 'unknown') : 'typed';
  switch (type.kind) {
    case 'string':
      return writeString;
    case 'fixed_string':
      return fixedStringWriter(type.bytes, type.name, place, 'Widen the property or fix the row.');
    case 'bool':
      return writer(booleanConversion);
    case 'int':
      return writer(integerConversion(type.bits, mark));
    case 'float':
    case 'double':
      return writer(floatConversion(type.kind, mark));
    case 'date':
    case 'time':
    case 'datetime':
    case 'timestamp':
      return writer(timeConversion(type.kind, from, options));
    case 'duration':
      return writer({ convert: durationLiteral });
    case 'geography':
      return writer({ convert: (text) => geographyLiteral(text, type.shape) });
  }
}

/** Returns the fast path for the common cells of a column of type `from` that fills a property of type `type`. */
export function quickLiteral(type: PropertyType, from: ColumnType, { decimal }: ValueOptions['settings']): QuickWay {
  switch (type.kind) {
    case 'string':
      return { kind: Quick.string, maxBytes: 2 ** 30 };
    case 'fixed_string':
      return { kind: Quick.string, maxBytes: type.bytes };
    case 'bool':
      return { kind: Quick.boolean, maxBytes: 5 };
    case 'int':
      return { kind: Quick.integer, maxBytes: String(2n ** BigInt(type.bits - 1)).length - 1 };
    case 'float':
    case 'double':
      return from.kind === 'text' && decimal === ','
        ? NO_QUICK_WAY
        : { kind: Quick.decimal, maxBytes: MAX_COPIED[type.kind] };
    default:
      return NO_QUICK_WAY;
  }
}
