// Our connectors as Kafka Connect's plug-ins, and the flat keys that each takes.
import { JobError, type Setting, type Settings, type SinkConnector, type SourceConnector } from '../../api/index.ts';
import { didYouMean, listed, quote } from '../../text/index.ts';
import { kafkaSettings } from '../../kafka/index.ts';
import { entrySettings, jobSettings, publishSettings, subscribeSettings } from '../../runtime/settings.ts';
import type { Connectors } from '../compile.ts';
import { connectorSettings } from './settings.ts';

const PACKAGE = 'nebula.connect.';

export type Plugin = { readonly class: string } & (
  | { readonly type: 'source'; readonly connector: SourceConnector }
  | { readonly type: 'sink'; readonly connector: SinkConnector }
);

/** `file-source` is `nebula.connect.FileSourceConnector`. */
export function classOf({ name }: { name: string }): string {
  return `${PACKAGE}${name.replace(/(?:^|-)(\w)/g, (_, letter: string) => letter.toUpperCase())}Connector`;
}

/** Whether a job's key says how to connect to Kafka. In a cluster, the workers' own settings decide that. */
export function isWorkersKey(key: string): boolean {
  return key in kafkaSettings && /^kafka\.(brokers|tls|sasl)/.test(key);
}

export class Plugins {
  readonly connectors: Connectors;
  readonly all: readonly Plugin[];
  /** `tags`, `edges`, and the like. */
  readonly sections: readonly string[];
  readonly #top: readonly Settings[];
  readonly #entry: readonly Settings[];

  constructor(connectors: Connectors) {
    const { sources, sinks } = (this.connectors = connectors);
    this.all = [
      ...sources.map((connector): Plugin => ({ class: classOf(connector), type: 'source', connector })),
      ...sinks.map((connector): Plugin => ({ class: classOf(connector), type: 'sink', connector })),
    ];
    this.sections = [...new Set(sinks.flatMap((sink) => Object.keys(sink.sections)))];
    this.#top = [connectorSettings, jobSettings, ...[...sources, ...sinks].map((own) => own.jobSettings)];
    this.#entry = [
      ...[entrySettings, publishSettings, subscribeSettings],
      ...sources.map((source) => source.entrySettings),
      ...sinks.flatMap((sink) => Object.values(sink.sections) as Settings[]),
    ];
  }

  /** As in Connect, the package and the word `Connector` may be left out. */
  find(name: string): Plugin | undefined {
    const short = (own: string): string =>
      own
        .trim()
        .replace(PACKAGE, '')
        .replace(/Connector$/, '')
        .toLowerCase();
    return this.all.find((plugin) => short(plugin.class) === short(name));
  }

  named(name: string): Plugin {
    const names = this.all.map((plugin) => plugin.class);
    const plugin = this.find(name);
    if (plugin !== undefined) return plugin;
    throw new JobError(`There is no plug-in ${quote(name)}. Use one of ${listed(names)}.${didYouMean(name, names)}`);
  }

  /** Splits the key of an entry's setting into the entry (`tags.0`) and the setting. */
  entryOf(key: string): { entry: string; setting: string } | undefined {
    const [, entry, section, setting] = /^((\w+)\.\d+)\.(.+)$/s.exec(key) ?? [];
    return this.sections.includes(section) ? { entry, setting } : undefined;
  }

  /** Returns every declaration, from any connector, of a flat key or of a block that contains the key. */
  declarations(key: string): Setting<unknown>[] {
    const own = this.entryOf(key)?.setting;
    const name = own ?? key;
    return (own === undefined ? this.#top : this.#entry).flatMap((declared) =>
      Object.entries(declared).flatMap(([known, setting]) =>
        name === known || name.startsWith(`${known}.`) ? [setting] : [],
      ),
    );
  }

  /** A key that is not declared may be a misspelled secret, so its name decides. */
  isSecret(key: string): boolean {
    const declared = this.declarations(key);
    return declared.length > 0
      ? declared.some(({ secret }) => secret)
      : /pass|pswd|pwd|secret|token|jaas|credential|user\.info|key$/i.test(key);
  }

  /**
   * Returns the settings that a plug-in's config may have, including those of `entries`, or by default of one first
   * entry.
   */
  settingsOf(plugin: Plugin, entries: readonly string[] = []): Settings {
    const sink = plugin.type === 'sink' ? plugin.connector : undefined;
    const input =
      plugin.type === 'sink' ? subscribeSettings : { ...publishSettings, ...plugin.connector.entrySettings };
    const first = `${Object.keys((sink ?? this.connectors.sinks[0]).sections)[0]}.0`;
    const ofEntries = (entries.length > 0 ? entries : [first]).flatMap((entry) => {
      const section = entry.split('.')[0];
      const mapping = (sink ?? this.connectors.sinks.find((own) => section in own.sections))?.sections[section];
      return Object.entries({ ...entrySettings, ...input, ...mapping } as Settings).map(
        ([key, setting]) =>
          [`${entry}.${key}`, key === 'type.source' ? { ...setting, required: false } : setting] as const,
      );
    });
    const top = { ...connectorSettings, ...jobSettings, ...plugin.connector.jobSettings, ...connectorSettings };
    return Object.fromEntries([...Object.entries(top).filter(([key]) => !isWorkersKey(key)), ...ofEntries]);
  }
}
