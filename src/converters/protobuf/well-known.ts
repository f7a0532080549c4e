// Protobuf messages that stand for a single value.
import { BadRecordError } from '../../api/index.ts';
import { datetimeText, decimalText, signedBigEndian, timeText } from '../../formats/cell-text.ts';

/** The years 1 to 9999, which are all that a Timestamp may have. */
const SECONDS = { least: -62_135_596_800, most: 253_402_300_799 };
const MAX_DECIMAL_DIGITS = 1000;

type Members = ReadonlyMap<string, string>;

/** Returns the JSON of a well-known type, given the JSON of its fields. Returns `undefined` for any other type. */
export function wellKnownJson(type: string, members: Members): string | undefined {
  const number = (name: string): number => Number(members.get(name));
  const require = (isValid: boolean): void => {
    if (!isValid)
      throw new BadRecordError('out of range', `it has a ${type} that is out of range. Check what wrote it.`);
  };
  switch (type) {
    case 'google.protobuf.Timestamp': {
      const [seconds, nanos] = [number('seconds'), number('nanos')];
      require(seconds >= SECONDS.least && seconds <= SECONDS.most && nanos >= 0 && nanos < 1e9);
      return `"${datetimeText(seconds, nanos)}Z"`;
    }
    case 'google.type.Date':
      return `"${['year', 'month', 'day'].map((name) => String(number(name)).padStart(name === 'year' ? 4 : 2, '0')).join('-')}"`;
    case 'google.type.TimeOfDay': {
      const [hours, minutes, seconds, nanos] = ['hours', 'minutes', 'seconds', 'nanos'].map(number);
      require(
        Math.min(hours, minutes, seconds, nanos) >= 0 && hours < 24 && minutes < 60 && seconds < 60 && nanos < 1e9,
      );
      return `"${timeText(hours * 3600 + minutes * 60 + seconds, nanos)}"`;
    }
    case 'confluent.type.Decimal': {
      const unscaled = Buffer.from(members.get('value') ?? '', 'base64');
      require(unscaled.length <= MAX_DECIMAL_DIGITS && Math.abs(number('scale')) <= MAX_DECIMAL_DIGITS);
      return decimalText(signedBigEndian(unscaled), number('scale'));
    }
    case 'google.protobuf.Value':
      // The first field of a Value only marks it as null, so that field is skipped.
      return [...members.values()].slice(1).find((text) => text !== 'null') ?? 'null';
    default:
      return /^google\.protobuf\.(\w+Value|Struct)$/.test(type) ? [...members.values()][0] : undefined;
  }
}
