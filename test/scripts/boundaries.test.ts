import { Linter } from 'eslint';
import { expect, it } from 'vitest';
import config from '../../eslint.config.js';

const RULE = 'no-restricted-imports';
const boundaries = config.filter(({ rules }) => rules?.[RULE]);

it.each([
  ['connectors/nebula-sst-sink/sink.ts', '../nebula-sink/index.ts', false],
  ['connectors/hive-source/thrift/client.ts', '../../file-source/source.ts', false],
  ['connectors/shared/nebula/graph.ts', '../../nebula-sink/index.ts', false],
  ['connectors/hive-source/source.ts', '../../src/runtime/plan.ts', false],
  ['connectors/hive-source/source.ts', '../shared/file-system/location.ts', true],
  ['connectors/hive-source/source.ts', '../../src/api/index.ts', true],
  ['src/api/sink.ts', '../timers/index.ts', false],
  ['src/runtime/sink/sinks.ts', '../../job/load.ts', false],
  ['src/runtime/run.ts', '../../connectors/index.ts', false],
  ['src/runtime/run.ts', 'kafkajs', false],
  ['src/cli/main.ts', '../../connectors/index.ts', true],
])('whether %s may import %s is %s', (file, specifier, allowed) => {
  const messages = new Linter().verify(`import '${specifier}';`, [{ files: ['**/*.ts'] }, ...boundaries], file);
  expect(messages.map(({ ruleId }) => ruleId)).toEqual(allowed ? [] : [RULE]);
});
