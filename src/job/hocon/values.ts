import { JobError } from '../../api/errors.ts';

/** Where something was written. Line 0 means that it is not from a file; `file` is then a label such as `--set`. */
export interface Origin {
  readonly file: string;
  readonly line: number;
}

/** The origin of a field's value is the line of its key. The origin of a list item is the line on which it starts. */
export type HoconValue = HoconObject | HoconList | HoconScalar;

/** Fields are in file order. An object that is written in several places has the origin of the first. */
export interface HoconObject {
  kind: 'object';
  origin: Origin;
  fields: Map<string, HoconValue>;
}

export interface HoconList {
  kind: 'list';
  origin: Origin;
  items: HoconValue[];
}

/** Numbers keep their text: `007`, `9007199254740993`. */
export interface HoconScalar {
  kind: 'string' | 'number' | 'boolean' | 'null';
  origin: Origin;
  text: string;
}

/** `job.conf:12`, or just the file when the line is 0. */
export function showOrigin(origin: Origin): string {
  return origin.line === 0 ? origin.file : `${origin.file}:${origin.line}`;
}

/** `problem` must not repeat a value or the text of a line, since either may be a password. */
export function errorAt(origin: Origin, problem: string): JobError {
  return new JobError(`${showOrigin(origin)}: ${problem}`);
}
