import { unescape } from 'node:querystring';

/** Hive's name for the partition of the rows whose partition value is NULL. */
export const DEFAULT_PARTITION = '__HIVE_DEFAULT_PARTITION__';

/** Whether a folder's name has the form `name=value`. */
export function isPartitionName(name: string): boolean {
  return name.indexOf('=') > 0;
}

/** Returns a sort key that orders numbers by value, so that `9` comes before `10`. It does not depend on the locale. */
export function naturalKey(value: string): string {
  return value.replace(/\d+/g, (run) => {
    const digits = run.replace(/^0+/, '');
    return `${String(digits.length).padStart(4, '0')}${digits}`;
  });
}

/**
 * Returns a sort key for a folder path, which orders partition folders by their values. Other names are not changed.
 */
export function partitionKey(folders: string): string {
  const keyOf = (name: string): string => {
    const start = name.indexOf('=') + 1;
    return `${name.slice(0, start)}${naturalKey(unescape(name.slice(start)))}\0`;
  };
  return folders
    .split('/')
    .map((name) => (isPartitionName(name) ? keyOf(name) : name))
    .join('/');
}
