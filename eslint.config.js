import fs from 'node:fs';
import js from '@eslint/js';
import globals from 'globals';
import ts from 'typescript-eslint';

const kafkajs = { regex: '^kafkajs($|/)', message: 'Only src/kafka imports kafkajs.' };
const noConnectors = { regex: '(^|/)connectors/', message: 'Only src/cli knows the connectors.' };
const boundary = (files, ...patterns) => ({ files, rules: { 'no-restricted-imports': ['error', { patterns }] } });

/** The folders of `src` that connectors may import, lowest first. docs/architecture.md describes all folders. */
const LIBRARY = ['bytes', 'text', 'api', 'timers', 'tls', 'http', 'spill', 'formats'];
/** Each folder imports only folders that come before it. */
const LAYERS = [...LIBRARY, 'filter', 'transforms', 'kafka', 'converters', 'runtime', 'job', 'worker', 'server', 'cli'];

const layers = LAYERS.map((name, index) => {
  const above = LAYERS.slice(index + 1);
  const message = 'A layer imports only the layers below it: see docs/architecture.md.';
  return boundary(
    [`src/${name}/**`],
    ...(above.length > 0 ? [{ regex: `^(\\.\\./)+(${above.join('|')})/`, message }, noConnectors] : []),
    ...(name === 'kafka' ? [] : [kafkajs]),
    ...(name === 'api' ? [{ regex: '^(?!\\.|node:)', message: 'The contract imports no package.' }] : []),
  );
});

const folders = fs.readdirSync(new URL('connectors', import.meta.url)).filter((name) => !name.includes('.'));
const connectors = folders.map((name) =>
  boundary(
    [`connectors/${name}/**`],
    kafkajs,
    { regex: `/src/(?!(${LIBRARY.join('|')})/)`, message: `Of src, connectors import only ${LIBRARY.join(', ')}.` },
    {
      regex: `^\\.\\./(.*/)?(${folders.filter((other) => other !== name && other !== 'shared').join('|')})/`,
      message: 'A connector does not import another. Move the code that they share to connectors/shared.',
    },
  ),
);

export default ts.config(
  { ignores: ['dist', '.stack', 'test/fixtures', '**/node_modules'] },
  js.configs.recommended,
  ts.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: { eqeqeq: 'error', 'no-eval': 'error', 'no-new-func': 'error' },
  },
  {
    files: ['src/**/*.ts', 'connectors/**/*.ts'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: { '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }] },
  },
  { files: ['**/*.cjs'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  ...layers,
  ...connectors,
);
