// Protobuf and JSON Schema in the Confluent wire format. protobufjs's encoder is the other side.
import fc from 'fast-check';
import protobuf from 'protobufjs';
import { describe, expect, it } from 'vitest';
import { TextSchema } from '../../../src/converters/schema-store.ts';
import { framed } from '../../harness/debezium.ts';
import { rig } from './rig.ts';

/** `write` encodes an object as the named message, which is at `indexes` in the schema. */
function protobufRig(text: string, settings = 'vertex: id', references: string[] = []) {
  const own = rig(settings);
  const id = own.register(new TextSchema('PROTOBUF', text, references));
  const write = (object: object, name = 'Row', indexes = [0], builtIn: string[] = []) => {
    const root = new protobuf.Root();
    for (const file of ['timestamp', 'wrappers', 'struct'])
      root.addJSON(protobuf.common.get(`google/protobuf/${file}.proto`)!.nested!);
    for (const source of [...builtIn, ...references, text]) protobuf.parse(source, root, { keepCase: true });
    const type = root.lookupType(name);
    return framed(id, Buffer.concat([Buffer.from(indexes), type.encode(type.fromObject(object)).finish()]));
  };
  return { ...own, write, raw: (hex: string) => framed(id, Buffer.from(hex, 'hex')) };
}

const proto3 = (body: string) => `syntax = "proto3"; ${body}`;

describe('Protobuf', () => {
  it('keeps every bit of each kind of integer, and any text and bytes', async () => {
    const kinds = [
      'int32',
      'sint32',
      'sfixed32',
      'uint32',
      'fixed32',
      'int64',
      'sint64',
      'sfixed64',
      'uint64',
      'fixed64',
    ];
    const fields = kinds.map((kind, at) => `${kind} a_${kind} = ${at + 1};`).join(' ');
    const { cells, write } = protobufRig(
      proto3(`message Row { ${fields} string id = 20; bytes raw = 21; repeated sint64 list = 22; }`),
    );
    const integer = (kind: string) => {
      const [bits, isSigned] = [BigInt(kind.slice(-2)), !/^(u|fixed)/.test(kind)];
      const half = 1n << (bits - 1n);
      return fc.bigInt(isSigned ? { min: -half, max: half - 1n } : { min: 0n, max: 2n * half - 1n }).map(String);
    };
    const rows = fc.record({
      ...Object.fromEntries(kinds.map((kind) => [`a_${kind}`, integer(kind)])),
      id: fc.string({ unit: 'grapheme' }),
      raw: fc.string(),
    });
    const property = fc.asyncProperty(rows, fc.array(integer('sint64')), async (row, list) => {
      expect(await cells(write({ ...row, raw: Buffer.from(row.raw), list }))).toEqual({ ...row, list: `[${list}]` });
    });
    await fc.assert(property, { seed: 14, numRuns: 100 });
  });

  it('gives a missing field its zero, or null where the schema can tell that it is missing', async () => {
    const { cells, write } = protobufRig(
      proto3(`enum Kind { NONE = 0; BIG = 1; } message Row { int64 id = 1; string text = 2; bool flag = 3; double x = 4; Kind kind = 5;
        optional int32 maybe = 6; Row next = 7; repeated string list = 8; map<int64, string> pairs = 9; oneof one { int32 a = 10; string b = 11; } }`),
    );
    const zeros = {
      id: '0',
      text: '',
      flag: 'false',
      x: '0.0',
      kind: 'NONE',
      maybe: null,
      next: null,
      list: '[]',
      pairs: '{}',
      a: null,
      b: null,
    };
    expect(await cells(write({}))).toEqual(zeros);
    const row = { x: -1.5, kind: 'BIG', maybe: 0, list: ['"'], pairs: { '9007199254740993': 'v' }, a: 0 };
    expect(await cells(write(row))).toEqual({
      ...zeros,
      x: '-1.5',
      kind: 'BIG',
      maybe: '0',
      list: '["\\""]',
      pairs: '{"9007199254740993":"v"}',
      a: '0',
    });

    const old = protobufRig(
      'syntax = "proto2"; message Row { required int32 id = 1; optional int32 n = 2; optional string s = 3 [default = "x"]; }',
    );
    expect(await old.cells(old.write({ id: 0 }))).toEqual({ id: '0', n: null, s: 'x' });
  });

  it('reads the well-known types as the values that they stand for', async () => {
    const builtIn = [
      proto3('package google.type; message Date { int32 year = 1; int32 month = 2; int32 day = 3; }'),
      proto3('package confluent.type; message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }'),
    ];
    const { cells, write } = protobufRig(
      proto3(`import "confluent/meta.proto"; message Row { google.protobuf.Int64Value id = 1 [(confluent.field_meta) = { doc: "x" }];
        google.protobuf.Timestamp at = 2; google.type.Date day = 3; confluent.type.Decimal price = 4; google.protobuf.Struct free = 5;
        google.protobuf.StringValue none = 6; google.protobuf.BytesValue raw = 7; google.protobuf.Int32Value zero = 8; }`),
    );
    const row = {
      id: { value: '9007199254740993' },
      at: { seconds: -1, nanos: 123456789 },
      day: { year: 987, month: 6, day: 5 },
      price: { value: Buffer.of(0xcf, 0xc7), scale: 2 },
      free: {
        fields: { a: { boolValue: false }, b: { nullValue: 0 }, c: { listValue: { values: [{ stringValue: '' }] } } },
      },
      raw: { value: Buffer.from('abc') },
      zero: {},
    };
    expect(await cells(write(row, 'Row', [0], builtIn))).toEqual({
      id: '9007199254740993',
      at: '1969-12-31 23:59:59.123456789Z',
      day: '0987-06-05',
      price: '-123.45',
      free: '{"a":false,"b":null,"c":[""]}',
      none: null,
      raw: 'abc',
      zero: '0',
    });
  });

  it('finds its message by the indexes, and nested fields in the schemas that it refers to', async () => {
    const { cells, write } = protobufRig(
      proto3(
        'package shop; enum E { A = 0; } message First { int32 id = 1; } message Outer { enum F { B = 0; } message Inner { User user = 1; } }',
      ),
      'vertex: user.id, fields: [user.photo], nebula.fields: [photo]',
      [proto3('package shop; message User { int64 id = 1; bytes photo = 2; }')],
    );
    // Two indexes, 1 and 0, each doubled by the zigzag encoding.
    const value = write({ user: { id: 7, photo: Buffer.from('abc') } }, 'Inner', [4, 2, 0]);
    expect(await cells(value)).toEqual({ 'user.id': '7', 'user.photo': 'abc' });
  });

  it('reads a change event and its key', async () => {
    const { lines, write } = protobufRig(
      proto3('message Row { Value before = 1; Value after = 2; string op = 3; } message Value { int64 id = 1; }'),
    );
    const key = write({ id: 1 }, 'Value', [2, 2]);
    const given = [write({ op: 'c', after: { id: 1 } }), write({ op: 'd', before: { id: 1 } }), null].map((value) => ({
      key,
      value,
    }));
    expect(await lines([...given, { key: write({ id: 2 }, 'Value', [2, 2]), value: null }])).toEqual([
      'write 1',
      'delete 1',
      'filtered',
      'delete 2',
    ]);
  });

  it('rejects what is damaged, and skips a field that its schema lacks', async () => {
    const { cells, raw } = protobufRig(proto3('message Row { string id = 1; Row next = 2; }'));
    const nested = Array.from({ length: 120 }).reduce<Buffer>(
      (inner) => Buffer.from(protobuf.Writer.create().uint32(0x12).bytes(inner).finish()),
      Buffer.of(),
    );
    for (const hex of ['', '000a0561', '000a01ff', '000801', '0000', '001b', `00${nested.toString('hex')}`]) {
      expect(await cells(raw(hex)), hex).toBe('rejected: damaged Protobuf');
    }
    expect(await cells(raw('0202'))).toBe('rejected: unusable schema');
    expect(await cells(raw('0078050a0161'))).toEqual({ id: 'a', next: null });
    for (const text of ['message {', proto3('message Row { Missing id = 1; }')]) {
      const broken = protobufRig(text);
      expect(await broken.cells(broken.raw('00'))).toBe('rejected: unusable schema');
    }
  });
});

it('a record with a JSON Schema is read as JSON, with every digit, and so is its key', async () => {
  const { register, lines } = rig('vertex: id');
  const id = register(new TextSchema('JSON', '{}', []));
  const json = (text: string) => framed(id, Buffer.from(text));
  const given = [
    { key: json('9007199254740993'), value: json('{"id":9007199254740993}') },
    { key: json('9007199254740993'), value: null },
    { key: json('{"id":2}'), value: json('[{"a":1}]') },
    { value: json('{"id":') },
  ];
  expect(await lines(given)).toEqual([
    'write 9007199254740993',
    'tombstone 9007199254740993',
    'write 2',
    'rejected: invalid JSON',
  ]);
});
