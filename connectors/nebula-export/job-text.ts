// Builds the text of the job file that loads a folder of exported rows.
import { type Address, JobError, type Settings, settings, type Values } from '../../src/api/index.ts';
import { quote } from '../../src/text/index.ts';

/** Matches the settings for connecting to Kafka and graphd. */
const CONNECTION = /^(kafka\.(brokers|tls\.|sasl\.|schema)|nebula\.(address\.graph|user|pswd|space|tls\.))/;

export type EntryText = Readonly<Record<string, unknown>>;

/** The settings of the job that the rows come from. */
export interface Origin {
  readonly declared: Settings;
  readonly values: Values<Settings>;
}

/**
 * Formats a value as JSON, which is also valid HOCON. A quoted string is read back unchanged unless it contains a
 * secret placeholder such as `${env:NAME}`, so such a string is rejected.
 */
export function literal(value: unknown): string {
  const text = Array.isArray(value) ? `[${value.map(literal).join(', ')}]` : JSON.stringify(value);
  if (!/\$\{(env|file|directory):/.test(text)) return text;
  throw new JobError(`${quote(text)} cannot stand in a job, which would take it for a placeholder. Rename it.`);
}

/** Secrets are never written to the file. The job reads each secret from an environment variable. */
export function jobText(
  top: EntryText,
  origin: Origin,
  sections: Readonly<Record<string, readonly EntryText[]>>,
): string {
  const connection = Object.entries(origin.declared).flatMap(([key, { secret, env }]) => {
    const value = origin.values[key];
    if (value === undefined || !CONNECTION.test(key)) return [];
    const variable =
      env ??
      key
        .replace('pswd', 'password')
        .replace(/\.|(?=[A-Z])/g, '_')
        .toUpperCase();
    if (secret) return `${key}: \${${variable}}`;
    return `${key}: ${literal(Array.isArray(value) ? (value as Address[]).map(settings.showAddress) : value)}`;
  });
  const lines = (own: EntryText, indent: string): string[] =>
    Object.entries(own).flatMap(([key, value]) => (value === undefined ? [] : `${indent}${key}: ${literal(value)}`));
  const lists = Object.entries(sections).flatMap(([section, entries]) =>
    entries.length === 0
      ? []
      : ['', `${section}: [`, ...entries.flatMap((entry) => ['  {', ...lines(entry, '    '), '  }']), ']'],
  );
  return `${['# Loads the rows in this folder.', ...lines(top, ''), ...connection, ...lists].join('\n')}\n`;
}
