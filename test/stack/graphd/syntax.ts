/** What the parser makes of a request. */
import type { Shape, Value } from './values.ts';

export type Operator = '+' | '-' | '*' | '/';

export type Expression =
  | { kind: 'constant'; value: Value }
  | { kind: 'label'; name: string }
  | { kind: 'property'; owner: string; name: string }
  | { kind: 'element'; name: 'VERTEX' | 'EDGE' }
  | { kind: 'call'; name: string; args: Expression[] }
  | { kind: 'map'; entries: [string, Expression][] }
  | { kind: 'negate'; operand: Expression }
  | { kind: 'arithmetic'; operator: Operator; left: Expression; right: Expression };

export type SchemaKind = 'tag' | 'edge';
export type Role = 'GOD' | 'ADMIN' | 'DBA' | 'USER' | 'GUEST';

export const PLAIN_TYPES = [
  'bool',
  'int8',
  'int16',
  'int32',
  'int64',
  'float',
  'double',
  'string',
  'date',
  'time',
  'datetime',
  'timestamp',
  'duration',
] as const;

export type ColumnType =
  | { name: (typeof PLAIN_TYPES)[number] }
  | { name: 'fixed_string'; length: number }
  | { name: 'geography'; shape?: Shape };

export interface Column {
  name: string;
  type: ColumnType;
  nullable: boolean;
  default?: Expression;
  comment?: string;
}

/** Names a vertex, or with `target` an edge. */
export interface Key {
  id: Expression;
  target?: Expression;
  rank: bigint;
}

export interface Output {
  expression: Expression;
  alias?: string;
}

export type Pipe = { kind: 'count'; column: string } | { kind: 'limit'; offset: number; count: number };

export type Alteration = { action: 'ADD' | 'CHANGE'; column: Column } | { action: 'DROP'; name: string };

export interface SpaceOptions {
  partitions: number;
  replicas: number;
  idType?: ColumnType;
  comment?: string;
}

export type Write =
  | {
      kind: 'insert';
      of: SchemaKind;
      ifNotExists: boolean;
      ignoreIndex: boolean;
      /** Without a list of properties, a row gives all of them. */
      targets: { name: string; properties?: string[] }[];
      rows: { key: Key; values: Expression[] }[];
    }
  | { kind: 'update'; of: SchemaKind; name: string; upsert: boolean; key: Key; assignments: [string, Expression][] }
  | { kind: 'delete'; of: SchemaKind; names: string[] | 'all'; keys: Key[]; withEdges: boolean };

export type Read =
  | { kind: 'yield'; outputs: Output[] }
  | { kind: 'fetch'; name: string; keys: Key[]; outputs?: Output[] }
  | { kind: 'go'; name: string; keys: Key[]; reversely: boolean; outputs?: Output[] }
  | { kind: 'lookup'; name: string; where?: [Expression, Expression]; outputs?: Output[] };

export type Description =
  | { kind: 'showSpaces' }
  | { kind: 'showCharset' }
  | { kind: 'showHosts'; role: 'META' | 'STORAGE' }
  | { kind: 'showJobs' }
  | { kind: 'describeSpace'; name: string }
  | { kind: 'showSchemas'; of: SchemaKind }
  | { kind: 'showIndexes'; of: SchemaKind }
  | { kind: 'describeSchema'; of: SchemaKind; name: string }
  | { kind: 'showCreate'; of: SchemaKind; name: string };

/** `lenient` stands for IF NOT EXISTS and IF EXISTS. */
export type Definition =
  | { kind: 'createSchema'; of: SchemaKind; name: string; lenient: boolean; columns: Column[]; comment?: string }
  | { kind: 'alterSchema'; of: SchemaKind; name: string; alterations: Alteration[] }
  | { kind: 'dropSchema'; of: SchemaKind; name: string; lenient: boolean }
  | {
      kind: 'createIndex';
      of: SchemaKind;
      name: string;
      lenient: boolean;
      schema: string;
      fields: { name: string; length?: number }[];
    }
  | { kind: 'dropIndex'; of: SchemaKind; name: string; lenient: boolean }
  | { kind: 'rebuildIndexes'; of: SchemaKind; names: string[] }
  | { kind: 'submitStats' }
  | { kind: 'submitDownload'; url: string }
  | { kind: 'submitIngest' };

export type Administration =
  | { kind: 'use'; name: string }
  | { kind: 'createSpace'; name: string; lenient: boolean; options: SpaceOptions }
  | { kind: 'dropSpace'; name: string; lenient: boolean }
  | { kind: 'createUser'; name: string; lenient: boolean; password: string }
  | { kind: 'dropUser'; name: string; lenient: boolean }
  | { kind: 'grant'; role: Role; space: string; user: string };

export type Statement = Write | Read | Description | Definition | Administration;

export interface Request {
  explain: boolean;
  statements: { statement: Statement; pipes: Pipe[] }[];
}
