import { settings as s, type Values } from '../../api/index.ts';
import { clientTlsSettings } from '../../tls/index.ts';

export const registrySettings = {
  'kafka.schemaRegistry.url': s.optional(
    s.httpUrl,
    "A schema registry with Confluent's API. It is needed to read Avro in the Confluent wire format, and the job's own records are then written in that format.",
  ),
  'kafka.schemaRegistry.user': s.optional(s.name, 'The user, or API key, for basic authentication.'),
  'kafka.schemaRegistry.password': s.optional(s.text, "The user's password.", { secret: true }),
  ...clientTlsSettings('kafka.schemaRegistry', 'the registry'),
  'kafka.schemaRegistry.timeout': s.defaulted(
    s.duration(100),
    '10s',
    'How long to wait for an answer before asking again.',
  ),
};

export type RegistryConfig = Values<typeof registrySettings>;

/** How the settings contradict each other, if they do. */
export function registryProblem(config: RegistryConfig): string | undefined {
  const has = (name: string): boolean => config[`kafka.schemaRegistry.${name}` as keyof RegistryConfig] !== undefined;
  const needs = [
    ['password', 'user'],
    ['user', 'url'],
    ['keyPassword', 'keyFile'],
    ['keyFile', 'certFile'],
    ['certFile', 'keyFile'],
  ];
  const unmet = needs.find(([given, needed]) => has(given) && !has(needed));
  if (unmet !== undefined) return `kafka.schemaRegistry.${unmet[0]} needs kafka.schemaRegistry.${unmet[1]}. Add it.`;
  const file = ['caFile', 'certFile', 'serverName'].find(has);
  if (file === undefined || config['kafka.schemaRegistry.url']?.startsWith('https:')) return undefined;
  return `kafka.schemaRegistry.${file} needs a kafka.schemaRegistry.url that starts with https://.`;
}
