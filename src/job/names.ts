import { createHash } from 'node:crypto';

const LONGEST = 100;

export function digestOf(content: unknown, length: number): string {
  return createHash('sha256').update(JSON.stringify(content)).digest('hex').slice(0, length);
}

/** A name that may stand in a topic's. One that had to be changed ends in a digest of the original. */
export function legalName(name: string): string {
  if (/^[\w-]+$/.test(name) && name.length <= LONGEST) return name;
  const kept = name
    .replace(/[^\w-]+/g, '-')
    .slice(0, LONGEST - 9)
    .replace(/^-|-$/g, '');
  return `${kept === '' ? '' : `${kept}-`}${digestOf(name, 8)}`;
}
