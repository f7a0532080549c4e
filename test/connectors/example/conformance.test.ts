import { scratch } from '../../harness/job.ts';
import { quiet } from '../../harness/kafka.ts';
import { describeSource } from '../source-conformance.ts';
import { exampleSource } from './index.ts';

describeSource('The example source', async ({ columns, splits }) => {
  const { folder } = scratch(Object.fromEntries(splits.map((rows, n) => [`${n}.json`, JSON.stringify(rows)])));
  const config = { type: 'example', job: {}, entry: { folder, columns } };
  return () => exampleSource.open(config, { log: quiet, directory: folder });
});
