import net from 'node:net';
import { type Address, JobError, Problems, settings as s, type Settings, type Values } from '../api/index.ts';
import { serverTlsSettings } from '../tls/index.ts';
import { registryProblem, registrySettings } from '../converters/registry/settings.ts';
import { Access } from '../job/access.ts';
import { Block } from '../job/block.ts';
import { parseHocon } from '../job/hocon/index.ts';
import { resolvePlaceholders } from '../job/providers.ts';
import { kafkaProblem, kafkaSettings } from '../kafka/index.ts';
import { jobSettings, topicName } from '../runtime/settings.ts';

/** Like `s.address`, but also accepts port 0, which means any free port. */
const listenAddress: s.Format<Address> = {
  label: s.address.label,
  parse: (raw) =>
    typeof raw === 'string' && raw.endsWith(':0')
      ? { ...s.address.parse(raw.replace(/0$/, '1')), port: 0 }
      : s.address.parse(raw),
};

export const LEVELS = ['INFO', 'WARN', 'ERROR', 'OFF'] as const;

export const workerSettings = withVariables({
  'group.id': s.defaulted(
    topicName,
    'nebula-connect',
    'Workers with the same id form a cluster. Their topics are named `<id>-configs` and `<id>-status`.',
  ),
  'api.listen': s.defaulted(
    listenAddress,
    '127.0.0.1:8083',
    'The address of the API, the metrics and the status page. An address other than loopback needs credentials.',
  ),
  'api.user': s.defaulted(s.name, 'admin', 'The user name for basic authentication.'),
  'api.password': s.optional(s.name, 'The password. If it is set, every route except `/health` needs a login.', {
    secret: true,
  }),
  ...serverTlsSettings('api.tls'),
  'api.open': s.defaulted(
    s.boolean,
    'false',
    'Allows the API to listen on an address other than loopback without credentials.',
  ),
  'api.hosts': s.defaulted(
    s.listOf(s.name),
    [],
    'If the API has no credentials, it accepts only requests for an IP address, a name with no dot, or these names.',
  ),
  'allow.env': s.defaulted(
    s.listOf(s.name),
    [],
    'The environment variables that a config from the API may read. A name may end in `*`.',
  ),
  'allow.paths': s.defaulted(s.listOf(s.name), [], 'The local folders that a config from the API may read and write.'),
  'log.level': s.defaulted(s.oneOf(...LEVELS), 'INFO', 'The lowest level that is logged.'),
  spillFolder: jobSettings.spillFolder,
  ...kafkaSettings,
  ...registrySettings,
});

export type WorkerConfig = Values<typeof workerSettings>;

/** Gives each setting an environment variable. For example, `api.tls.certFile` gets `CONNECT_API_TLS_CERT_FILE`. */
function withVariables<S extends Settings>(declared: S): S {
  const variable = (key: string): string =>
    `CONNECT_${key.replace(/[A-Z]/g, '_$&').replaceAll('.', '_').toUpperCase()}`;
  return Object.fromEntries(Object.entries(declared).map(([key, own]) => [key, { env: variable(key), ...own }])) as S;
}

export function isWorkerOverride(argument: string): boolean {
  return /^(group|api|allow|log)\./.test(argument) || Object.hasOwn(workerSettings, argument.split('=')[0]);
}

/** Reads the worker's settings from `--set` and the environment. Values from both may contain `${file:…}`. */
export function readWorkerConfig(overrides: readonly string[], env: NodeJS.ProcessEnv): WorkerConfig {
  const problems: Error[] = [];
  const tree = parseHocon('', 'the worker', { env, overrides });
  const block = new Block(resolvePlaceholders(tree, Access.full(env), '.'), 'the worker', resolved(env), problems, '.');
  block.allowOnly(Object.keys(workerSettings), { ignored: /(?!)/, refused: new Map() });
  const config = block.read(workerSettings);
  const problem = config && (kafkaProblem(config) ?? registryProblem(config) ?? exposureProblem(config));
  if (problem !== undefined) problems.push(new JobError(problem));
  if (config === undefined || problems.length > 0) throw new Problems(problems);
  return config;
}

function resolved(env: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  const names = Object.values(workerSettings as Settings).flatMap(({ env: name }) => (name && env[name] ? [name] : []));
  const origin = (name: string): { file: string; line: number } => ({ file: `$${name}`, line: 0 });
  const fields = new Map(
    names.map((name) => [name, { kind: 'string', origin: origin(name), text: env[name] ?? '' } as const]),
  );
  const tree = resolvePlaceholders({ kind: 'object', origin: origin(''), fields }, Access.full(env), '.');
  return Object.fromEntries([...tree.fields].map(([name, value]) => [name, 'text' in value ? value.text : '']));
}

export function hasCredentials(config: WorkerConfig): boolean {
  return config['api.password'] !== undefined || config['api.tls.caFile'] !== undefined;
}

export function isLoopback(host: string): boolean {
  return host === 'localhost' || host === '::1' || (net.isIPv4(host) && host.startsWith('127.'));
}

function exposureProblem(config: WorkerConfig): string | undefined {
  if (isLoopback(config['api.listen'].host) || hasCredentials(config) || config['api.open']) return undefined;
  return (
    `api.listen is ${s.showAddress(config['api.listen'])}, where others could reach the API, and it has no credentials. ` +
    'Set CONNECT_API_PASSWORD, or CONNECT_API_TLS_CA_FILE for client certificates, or CONNECT_API_OPEN=true to do without.'
  );
}
