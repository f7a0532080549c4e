import { createHash } from 'node:crypto';

const LONGEST = 100;

export function digestOf(content: unknown, length: number): string {
  return createHash('sha256').update(JSON.stringify(content)).digest('hex').slice(0, length);
}

/**
 * Returns a name that is legal as part of a topic name. If the name had to be changed, it ends in a digest of the
 * original.
 */
export function legalName(name: string): string {
  if (/^[\w-]+$/.test(name) && name.length <= LONGEST) return name;
  const kept = name
    .replace(/[^\w-]+/g, '-')
    .slice(0, LONGEST - 9)
    .replace(/^-|-$/g, '');
  return `${kept === '' ? '' : `${kept}-`}${digestOf(name, 8)}`;
}
