import { JobError } from '../../../../src/api/index.ts';
import type { Scheme } from '../file-system.ts';
import type { HdfsSettings } from './settings.ts';
import { WebHdfs } from './web-hdfs.ts';

export const hdfsScheme: Scheme<HdfsSettings> = {
  open(authority, config) {
    if (authority.includes('@')) throw new JobError('path must not hold a user or a password. Set hdfs.user.');
    return new WebHdfs(authority, config);
  },
};
