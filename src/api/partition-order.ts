import { unescape } from 'node:querystring';

/** What Hive calls the partition of the rows whose value is NULL. */
export const DEFAULT_PARTITION = '__HIVE_DEFAULT_PARTITION__';

/** Whether a folder's name has the form `name=value`. */
export function isPartitionName(name: string): boolean {
  return name.indexOf('=') > 0;
}

/** A text that sorts the way people sort values, with `9` before `10`. It depends on no locale. */
export function naturalKey(value: string): string {
  return value.replace(/\d+/g, (run) => {
    const digits = run.replace(/^0+/, '');
    return `${String(digits.length).padStart(4, '0')}${digits}`;
  });
}

/** A text that sorts a path of folders by the values of its partition folders. Other names stay as they are. */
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
