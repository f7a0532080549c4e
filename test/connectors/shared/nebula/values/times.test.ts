import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { damaged, outcome, SEEDED, slowOutcome, write, writerFor, type Given } from './cells.ts';

const bare = (literal: string): string => literal.replace(/^\w+\("(.*)"\)$/, '$1');
const read = (type: string, cell: string, given?: Given): string => bare(outcome(writerFor(type, given), cell));

const anyDate = fc.date({ min: new Date('0000-01-01Z'), max: new Date('9999-12-31T00:00Z'), noInvalidDate: true });

const wholeSeconds = fc.integer({ min: -1e4, max: 1e10 }).map((seconds) => new Date(seconds * 1000));

describe('a date property', () => {
  it.each([
    ...[
      '2024-02-09',
      '2024-2-9',
      '2024/2/9',
      '2024.02.09',
      '20240209',
      '2024年2月9日',
      '09-FEB-2024',
      'February 9, 2024',
    ],
    ...['2024-02-09 00:00:00.000', '2024-02-09T00:00:00+08:00', ' 2024-02-09 '],
  ])('reads %j', (cell) => expect(write(writerFor('date'), cell)).toBe('date("2024-02-09")'));

  it.each([
    ['2000-02-29', '2000-02-29'],
    ['-0044-03-15', '-0044-03-15'],
    ['+32767-12-31', '32767-12-31'],
    ['13/04/2024', '2024-04-13'],
    ['4/13/2024', '2024-04-13'],
    ['04.04.2024', '2024-04-04'],
    ['03/04/2024', 'refused: ambiguous date'],
    ['13/04/24', 'refused: ambiguous date'],
    ['1707436800', 'refused: ambiguous epoch'],
    ['+32768-01-01', 'refused: out of range'],
    ['2024-02-09 00:00:01', 'refused: not midnight'],
    ['2024-02-09 00:00:00.000001', 'refused: not midnight'],
    ['00:00', 'refused: no date'],
    ...['1900-02-29', '2024-04-31', '2024-13-01', '0000-00-00'].map((cell) => [cell, 'refused: no such date']),
    ...['', '2024-02', '2024/02-09', '2024-02-09x', '2024-02-09")'].map((cell) => [cell, 'refused: not a date']),
  ])('answers %j with %s', (cell, expected) => expect(read('date', cell)).toBe(expected));

  it('takes an instant that is midnight in UTC or in timeZone', () => {
    const given = { from: 'instant', timeZone: 'Asia/Shanghai' } as const;
    expect(read('date', '2024-02-08 16:00:00Z', given)).toBe('2024-02-09');
    expect(read('date', '2024-02-09 00:00:00Z', given)).toBe('2024-02-09');
    expect(read('date', '2024-02-09 08:00:00Z', given)).toBe('refused: not midnight');
  });
});

describe('a datetime property', () => {
  it.each([
    ['2024-02-29 12:34:56', '2024-02-29T12:34:56+00:00'],
    ['2024-02-29', '2024-02-29T00:00:00+00:00'],
    ['2024/2/9 3:04', '2024-02-09T03:04:00+00:00'],
    ['2024/2/9 12:04 AM', '2024-02-09T00:04:00+00:00'],
    ['Feb 9, 2024, 3:04:05\u202fPM', '2024-02-09T15:04:05+00:00'],
    ['2024年2月9日15时4分5秒', '2024-02-09T15:04:05+00:00'],
    ['20240229T123456Z', '2024-02-29T12:34:56+00:00'],
    ['2024-02-29 12:34:56 UTC', '2024-02-29T12:34:56+00:00'],
    ...['+0800', '+08', '+08:00', ' +0800', ' GMT+8'].map((zone) => [
      `2024-02-29T12:34:56${zone}`,
      '2024-02-29T12:34:56+08:00',
    ]),
    ['2024-02-29T12:34:56,5-00:30', '2024-02-29T12:34:56.500000-00:30'],
    ['1969-12-31 23:59:59.999999000', '1969-12-31T23:59:59.999999+00:00'],
    ['2024-02-29 12:34:56.1234567', 'refused: too precise'],
    ...['24:00:00', '12:60', '23:59:60', '13:00 PM'].map((time) => [`2024-02-29 ${time}`, 'refused: no such time']),
    ...['+19:00', '+08:60', '+800'].map((zone) => [`2024-02-29 12:34${zone}`, 'refused: no such offset']),
    ['2024-02-29 12:34:56 CST', 'refused: not a datetime'],
    ['32767-12-31 23:00-01:00', 'refused: out of range'],
    ['12:34:56', 'refused: no date'],
    ['1659602415', 'refused: ambiguous epoch'],
  ])('answers %j with %s', (cell, expected) => expect(read('datetime', cell)).toBe(expected));

  it.each([
    ['Asia/Shanghai', '2024-07-01 12:00:00', '2024-07-01T12:00:00+08:00'],
    ['Asia/Shanghai', '1988-07-01 12:00:00', '1988-07-01T12:00:00+09:00'],
    ['Asia/Shanghai', '1900-01-01 00:00:00', '1899-12-31T15:54:17+00:00'],
    ['Asia/Shanghai', '2024-07-01 12:00:00Z', '2024-07-01T12:00:00+00:00'],
    ['-03:30', '2024-07-01 12:00:00', '2024-07-01T12:00:00-03:30'],
    ['America/New_York', '2024-03-10 01:59:59', '2024-03-10T01:59:59-05:00'],
    ['America/New_York', '2024-03-10 02:00:00', 'refused: no such local time'],
    ['America/New_York', '2024-03-10 02:59:59', 'refused: no such local time'],
    ['America/New_York', '2024-03-10 03:00:00', '2024-03-10T03:00:00-04:00'],
    ['America/New_York', '2024-11-03 01:59:59', '2024-11-03T01:59:59-04:00'],
    ['America/New_York', '2024-11-03 02:00:00', '2024-11-03T02:00:00-05:00'],
    ['Australia/Lord_Howe', '2024-04-07 01:45:00', '2024-04-07T01:45:00+11:00'],
    ['Pacific/Apia', '2011-12-30 12:00:00', 'refused: no such local time'],
  ])('in %s answers %j with %s', (timeZone, cell, expected) => {
    expect(read('datetime', cell, { timeZone, serverOffsetSeconds: 3600 })).toBe(expected);
  });

  it("reads a time with no zone at the server's offset by default", () => {
    expect(read('datetime', '2024-07-01 12:00:00', { serverOffsetSeconds: 19_800 })).toBe('2024-07-01T12:00:00+05:30');
  });

  it.each(['Europe/Berlin', 'America/St_Johns', 'Africa/Casablanca'])(
    'finds the instant of any local time in %s',
    (timeZone) => {
      const writer = writerFor('datetime', { timeZone });
      const local = new Intl.DateTimeFormat('sv-SE', { timeZone, dateStyle: 'short', timeStyle: 'medium' });
      fc.assert(
        fc.property(fc.integer({ min: -3e9, max: 3e9 }), (seconds) => {
          const cell = local.format(seconds * 1000);
          const instant = Date.parse(bare(write(writer, cell)));
          return local.format(instant) === cell && instant <= seconds * 1000;
        }),
        SEEDED,
      );
    },
  );

  it('agrees with the calendar of Date in every year', () => {
    const writer = writerFor('datetime', { epochUnit: 'milliseconds' });
    fc.assert(
      fc.property(anyDate, (date) => {
        expect(Date.parse(bare(write(writer, String(date.getTime()))))).toBe(date.getTime());
        expect(Date.parse(bare(slowOutcome(writer, date.toISOString())))).toBe(date.getTime());
      }),
      SEEDED,
    );
  });
});

it.each([
  ['date', [10]],
  ['datetime', [19, 20, 21, 23, 24]],
  ['timestamp', [19, 20, 21, 23, 24]],
])('a %s is copied to the value that it would be converted to', (type, lengths) => {
  const writer = writerFor(type, { timeZone: 'Europe/Berlin' });
  const cells = fc
    .tuple(fc.oneof(anyDate, wholeSeconds), fc.constantFrom(...lengths))
    .map(([date, length]) => date.toISOString().slice(0, length));
  const trimmed = (literal: string) => literal.replace(/(\.\d*?)0*\+/, '$1+').replace('.+', '+');
  fc.assert(
    fc.property(damaged(cells), (cell) => trimmed(outcome(writer, cell)) === trimmed(slowOutcome(writer, cell))),
    { ...SEEDED, numRuns: 5000 },
  );
});

describe('a time property', () => {
  it.each([
    [undefined, '1:02', '01:02:00+00:00'],
    [undefined, '12:34:56.000005+0800', '12:34:56.000005+08:00'],
    ['Asia/Shanghai', '12:34:56', '12:34:56+08:00'],
    ['Europe/Berlin', '12:34:56Z', '12:34:56+00:00'],
    ['Europe/Berlin', '12:34:56', 'refused: time needs an offset'],
    ['Africa/Casablanca', '12:34:56', 'refused: time needs an offset'],
    [undefined, '2024-02-29 12:34:56', 'refused: not a time of day'],
    [undefined, '1234', 'refused: not a time'],
  ])('in %s answers %j with %s', (timeZone, cell, expected) => expect(read('time', cell, { timeZone })).toBe(expected));
});

describe('a timestamp property', () => {
  it.each([
    ['0', '0'],
    ['010', '10'],
    ['1.659602415E9', '1659602415'],
    ['9223372036', '9223372036'],
    ['2022-08-04 16:40:15.000', '1659602415'],
    ['2022-08-04T08:40:15Z', '1659602415'],
    ['1970-01-02', '57600'],
    ['1970-01-01', 'refused: out of range'],
    ['2262-04-11T23:47:17Z', 'refused: out of range'],
    ['-1', 'refused: out of range'],
    ['1659602415.5', 'refused: too precise'],
    ['2022-08-04 16:40:15.5', 'refused: too precise'],
    ['9223372037', 'refused: ambiguous epoch'],
    ['20240209', 'refused: ambiguous epoch'],
  ])('at +08:00 answers %j with %s', (cell, expected) => {
    expect(read('timestamp', cell, { timeZone: '+08:00' })).toBe(expected);
  });

  it('copies what it would have converted', () => {
    const writer = writerFor('timestamp');
    const cells = damaged(fc.oneof(fc.nat(2e10), fc.integer({ min: 20240100, max: 20241300 })).map(String));
    fc.assert(
      fc.property(cells, (cell) => outcome(writer, cell) === slowOutcome(writer, cell)),
      SEEDED,
    );
  });
});

describe('epochUnit', () => {
  it('is asked for by what looks like milliseconds', () => {
    expect(() => write(writerFor('timestamp', { from: 'long' }), '1659602415000')).toThrow('Set epochUnit');
  });

  it.each([
    ['timestamp', 'milliseconds', '1659602415000', '1659602415'],
    ['timestamp', 'milliseconds', '5000', '5'],
    ['timestamp', 'milliseconds', '1659602415001', 'refused: too precise'],
    ['timestamp', 'seconds', '20240209', '20240209'],
    ['datetime', 'seconds', '1659602415.25', '2022-08-04T08:40:15.250000+00:00'],
    ['datetime', 'microseconds', '-1', '1969-12-31T23:59:59.999999+00:00'],
    ['datetime', 'nanoseconds', '1659602415123456000', '2022-08-04T08:40:15.123456+00:00'],
    ['datetime', 'nanoseconds', '1659602415123456789', 'refused: too precise'],
    ['datetime', 'seconds', '1659602415000', 'refused: out of range'],
    ['datetime', 'seconds', '1e999', 'refused: out of range'],
    ['date', 'seconds', '1707436800', '2024-02-09'],
  ] as const)('gives a %s in %s from %s the answer %s', (type, epochUnit, cell, expected) => {
    expect(read(type, cell, { epochUnit })).toBe(expected);
  });

  it('applies to integer columns, and not to doubles', () => {
    expect(read('timestamp', '5000', { epochUnit: 'milliseconds', from: 'int' })).toBe('5');
    expect(read('timestamp', '5000.0', { epochUnit: 'milliseconds', from: 'double' })).toBe('5000');
  });
});

describe('dateFormat', () => {
  it('is asked for by a date that can be read both ways', () => {
    expect(() => write(writerFor('datetime'), '03/04/2024 10:00')).toThrow('Set dateFormat');
  });

  it.each([
    ['dd/MM/yyyy HH:mm', '03/04/2024 10:00', '2024-04-03T10:00:00+00:00'],
    ['dd/MM/yyyy HH:mm', '3/4/2024', '2024-04-03T00:00:00+00:00'],
    ['dd/MM/yyyy HH:mm', '2024-03-04 10:00:00', '2024-03-04T10:00:00+00:00'],
    ['dd/MM/yyyy HH:mm', '04/13/2024', 'refused: no such date'],
    ['dd/MM/yyyy', '04/13/2024', 'refused: no such date'],
    ['M/d/yy h:mm a', '3/4/24 1:05 pm', '2024-03-04T13:05:00+00:00'],
    ['yyyyMMddHHmmssSSS', '20240304100005250', '2024-03-04T10:00:05.250000+00:00'],
    ['dd/MMM/yyyy:HH:mm:ss Z', '10/Oct/2000:13:55:36 -0700', '2000-10-10T13:55:36-07:00'],
    ["(d.M.yyyy) 'at' H 'o''clock'", "(4.3.2024) at 9 o'clock", '2024-03-04T09:00:00+00:00'],
    ['yyyy-dd-MM', '2024-03-04', '2024-04-03T00:00:00+00:00'],
    ['yyyy-dd-MM', '2024-03-04 10:00:00', 'refused: not a datetime'],
    ['yyyy/MM/dd', '03/04/2024', 'refused: ambiguous date'],
    ['dd MMM yyyy', '03/04/2024', 'refused: ambiguous date'],
  ])('%s answers %j with %s', (dateFormat, cell, expected) => {
    expect(read('datetime', cell, { dateFormat })).toBe(expected);
  });

  it('leaves typed columns alone', () => {
    expect(read('date', '2024-03-04', { dateFormat: 'yyyy-dd-MM', from: 'date' })).toBe('2024-03-04');
  });
});
