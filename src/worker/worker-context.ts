import { JobError, type Logger, type Meter, Problems } from '../api/index.ts';
import { registrySettings } from '../converters/registry/settings.ts';
import { Access } from '../job/access.ts';
import { compileConnector, type Connector } from '../job/connect/compile-connector.ts';
import { isWorkersKey, type Plugins } from '../job/connect/plugins.ts';
import type { JobServices } from '../runtime/job-services.ts';
import { isSubscribed, ownTopics, type Plan } from '../runtime/plan.ts';
import type { StoredConnector } from './configs.ts';
import type { JsonLog } from './log.ts';
import type { WorkerConfig } from './settings.ts';

export interface WorkerContextOptions {
  readonly config: WorkerConfig;
  readonly plugins: Plugins;
  readonly env: NodeJS.ProcessEnv;
  readonly log: JsonLog;
  /** Opens a plan's connections, runs `work`, and then closes them. */
  readonly withServices: <T>(plan: Plan, log: Logger, work: (services: JobServices) => Promise<T>) => Promise<T>;
}

/**
 * What this worker provides to its connectors: the Kafka settings, default values, and access to variables and files.
 */
export class WorkerContext {
  readonly config: WorkerConfig;
  readonly plugins: Plugins;
  readonly log: JsonLog;
  readonly withServices: WorkerContextOptions['withServices'];
  readonly configTopic: string;
  readonly statusTopic: string;
  readonly #env: NodeJS.ProcessEnv;

  constructor(options: WorkerContextOptions) {
    ({ config: this.config, plugins: this.plugins, log: this.log, withServices: this.withServices } = options);
    this.#env = options.env;
    this.configTopic = `${this.config['group.id']}-configs`;
    this.statusTopic = `${this.config['group.id']}-status`;
  }

  access(trusted: boolean): Access {
    if (trusted) return Access.full(this.#env);
    return Access.limited(this.#env, this.config['allow.env'], this.config['allow.paths']);
  }

  /**
   * Compiles a connector and adds the settings that it inherits from the worker. Throws `Problems` if it is invalid.
   */
  compile(name: string, { config, trusted }: Pick<StoredConnector, 'config' | 'trusted'>): Connector {
    const connector = compileConnector(name, config, this.plugins, this.access(trusted));
    const { plan } = connector;
    const used = [...ownTopics(plan), ...plan.entries.filter(isSubscribed).flatMap(({ input }) => input.topics)];
    const taken = used.find((topic) => topic === this.configTopic || topic === this.statusTopic);
    if (taken !== undefined) throw new Problems([new JobError(`Topic ${taken} is the workers' own. Use another.`)]);
    // The worker's schema registry credentials must not be sent to a registry that the connector names.
    const hasRegistry = plan.config['kafka.schemaRegistry.url'] !== undefined;
    const isInherited = (key: string): boolean =>
      key in registrySettings ? !hasRegistry : isWorkersKey(key) || (key in plan.config && !(key in config));
    const inherited = Object.entries(this.config).filter(([key]) => isInherited(key));
    return { ...connector, plan: { ...plan, config: { ...plan.config, ...Object.fromEntries(inherited) } } };
  }

  loggerFor({ name, redactor }: Connector, meter?: Meter): Logger {
    return {
      info: (message) => this.log.info(redactor.hide(message), name),
      warn: (message) => this.log.warn(redactor.hide(message), name),
      meter,
    };
  }
}
