import { join, resolve } from 'node:path';

export const repository = resolve(import.meta.dirname, '../..');
export const stackFolder = join(repository, '.stack');
export const envFile = join(stackFolder, 'env');

export type Variables = Record<string, string>;

/** Something that tests talk to, and that `npm run stack` can provide. */
export interface Service {
  /** Its name on the command line, and that of its folder under `.stack`. */
  name: string;
  /** The variables that locate it. When the environment has them, the service is not started. */
  variables: string[];
  /** Services that must be usable first. */
  needs?: Service[];
  /** It is started only when it is named, since the few tests that need it start their own. */
  onRequest?: true;
  /** Printed beside its addresses when it is the stack that runs it. */
  caveat?: string;
  /**
   * Starts it in an empty folder and resolves, with its lines of `.stack/env`, once it is usable. Every process
   * must come from `launch` in that folder, which is how it is found and stopped later.
   */
  start(folder: string, needed: Variables): Promise<Variables>;
}
