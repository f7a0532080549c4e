import { FatalError } from '../../../src/api/index.ts';
import { count } from '../../../src/text/index.ts';

export const LF = 0x0a;
export const CR = 0x0d;

/** Returns the end of the line that contains `at`: the index of its CR or LF, or the end of the bytes. */
export function lineEnd(bytes: Buffer, at: number): number {
  while (at < bytes.length && bytes[at] !== LF && bytes[at] !== CR) at++;
  return at;
}

/** Given the end of a line, returns the start of the next line, or -1 if more bytes are needed to tell. */
export function nextLine(bytes: Buffer, end: number, final: boolean): number {
  if (end === bytes.length) return final ? end : -1;
  if (bytes[end] === LF) return end + 1;
  if (end + 1 === bytes.length) return final ? end + 1 : -1;
  return bytes[end + 1] === LF ? end + 2 : end + 1;
}

export function rowTooLong(place: string, limit: number, remedy: string): FatalError {
  return new FatalError(`${place}: the row is longer than ${count(limit, 'byte')}. ${remedy}, or raise maxRowBytes.`);
}

/** Skips the byte-order marks at `at`. A file that was joined from several files has one at the start of each part. */
export function afterMarks(bytes: Buffer, at: number): number {
  while (bytes[at] === 0xef && bytes[at + 1] === 0xbb && bytes[at + 2] === 0xbf) at += 3;
  return at;
}

/** The byte that starts a comment, or -1. */
export function commentByte(comment: string | undefined): number {
  return comment?.charCodeAt(0) ?? -1;
}
