import js from '@eslint/js';
import globals from 'globals';
import ts from 'typescript-eslint';

const kafkajs = { regex: '^kafkajs($|/)', message: 'Only src/kafka imports kafkajs.' };
const connectors = { regex: '(^|/)connectors/', message: 'Only src/cli knows the connectors.' };
const layers = (...names) => ({
  regex: `^(\\.\\./)+(${names.join('|')})/`,
  message: 'A layer imports only the layers below it: see docs/development.md.',
});
const boundary = (files, ...patterns) => ({ files, rules: { 'no-restricted-imports': ['error', { patterns }] } });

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
  boundary(['src/api/**'], { regex: '^(?!\\./|node:)', message: 'src/api imports nothing but Node.' }),
  boundary(['src/spill/**'], {
    regex: '^(?!\\./|\\.\\./api/|node:)',
    message: 'src/spill imports nothing but src/api and Node.',
  }),
  boundary(
    ['src/formats/**'],
    kafkajs,
    connectors,
    layers('filter', 'transforms', 'kafka', 'converters', 'job', 'runtime', 'worker', 'server', 'cli'),
  ),
  boundary(['src/filter/**'], {
    regex: '^(?!\\./|\\.\\./(api|formats)/)',
    message: 'src/filter is pure: it imports src/api and src/formats alone.',
  }),
  boundary(['src/transforms/**'], {
    regex: '^(?!\\./|\\.\\./(api|formats)/|node:|re2js$)',
    message: 'src/transforms imports src/api and src/formats alone.',
  }),
  boundary(['src/kafka/**'], connectors, layers('converters', 'job', 'runtime', 'worker', 'server', 'cli')),
  boundary(['src/converters/**'], kafkajs, connectors, layers('job', 'runtime', 'worker', 'server', 'cli')),
  boundary(['src/runtime/**'], kafkajs, connectors, layers('job', 'worker', 'server', 'cli')),
  boundary(['src/job/**'], kafkajs, connectors, layers('worker', 'server', 'cli')),
  boundary(['src/worker/**'], kafkajs, connectors, layers('server', 'cli')),
  boundary(['src/server/**'], kafkajs, connectors, layers('cli')),
  boundary(['src/cli/**'], kafkajs),
  boundary(['connectors/**'], kafkajs, {
    regex: '/src/(?!api/|formats/|spill/)',
    message: 'Connectors import src/api, src/formats and src/spill alone.',
  }),
);
