import { existsSync } from 'node:fs';
import { unescape } from 'node:querystring';
import { JobError } from '../../../../src/api/index.ts';
import type { Scheme } from '../file-system.ts';
import { localDisk } from './local-disk.ts';

export const localScheme: Scheme<unknown> = {
  open(authority) {
    if (authority === '' || authority === 'localhost') return localDisk;
    throw new JobError('path has a host name after file://. Write file:///folder/file, with three slashes.');
  },
  // Most tools other than Hadoop's write a space in a file:// URL as %20.
  resolve: (path) => (existsSync(path) ? path : unescape(path)),
};
