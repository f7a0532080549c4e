import { columnField, JobError, type KeyPart } from '../../src/api/index.ts';
import { quote } from '../../src/text/index.ts';
import type { TableEntry } from './settings.ts';

/** The column family of a table that an entry writes. */
export interface Target {
  readonly namespace: string;
  /** The table's name with its namespace, such as `default:users`. */
  readonly table: string;
  readonly family: string;
}

/** Throws a `JobError` for a name that HBase does not allow. Every allowed name is also safe as a folder name. */
export function targetOf({ name, place, settings }: TableEntry): Target {
  const colon = name.indexOf(':');
  if (colon >= 0 && settings.namespace !== undefined) {
    throw new JobError(`${place}: the namespace is given both in name and by namespace. Keep one.`);
  }
  const namespace = colon < 0 ? (settings.namespace ?? 'default') : name.slice(0, colon);
  const table = name.slice(colon + 1);
  const family = settings.columnFamily;
  const invalidName = (what: string, given: string, rule: string): JobError =>
    new JobError(`${place}: HBase allows no ${what} named ${quote(given)}. ${rule}.`);
  if (!/^[\p{Alphabetic}\p{Nd}_]+$/u.test(namespace))
    throw invalidName('namespace', namespace, 'Use letters, digits and _');
  if (namespace === 'hbase') {
    throw new JobError(`${place}: the namespace hbase holds HBase's own tables. Choose another.`);
  }
  if (!/^(?![.-])[\p{Alphabetic}\p{Nd}_.-]+$/u.test(table) || table === 'zookeeper') {
    throw invalidName('table', table, 'Use letters, digits and _, and after the first of them also . and -');
  }
  if (/^\.|[\p{Cc}:\\/]|^recovered\.edits$/u.test(family) || Buffer.byteLength(family) > 127) {
    throw invalidName('column family', family, 'Use at most 127 bytes, with no dot first and no colon or slash');
  }
  return { namespace, table: `${namespace}:${table}`, family };
}

export function rowKeyOf({ settings }: TableEntry): KeyPart {
  return { ...columnField(settings.rowKey), role: 'row key', prefix: '', exact: true };
}

/** The distinct targets of the entries. */
export function targetsOf(entries: readonly TableEntry[]): Target[] {
  return entries.map(targetOf).filter((own, index, all) => all.findIndex((other) => isSame(own, other)) === index);
}

export function isSame(a: Target, b: Target): boolean {
  return a.table === b.table && a.family === b.family;
}
