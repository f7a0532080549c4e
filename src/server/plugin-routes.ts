// Kafka Connect's routes under /connector-plugins.
import { JobError, messageOf, Problems, type Setting } from '../api/index.ts';
import type { FlatConfig } from '../job/connect/flat.ts';
import type { Plugin } from '../job/connect/plugins.ts';
import { masked } from '../job/connect/secrets.ts';
import { transformCatalogue } from '../transforms/index.ts';
import type { Control } from '../worker/control.ts';
import { NotFoundError } from '../worker/errors.ts';
import { flatConfig } from './connector-routes.ts';
import { ok, type Route, route } from './routes.ts';

const TYPES: readonly [label: RegExp, type: string][] = [
  [/^boolean$/, 'BOOLEAN'],
  [/^integer/, 'INT'],
  [/^list of/, 'LIST'],
  [/^class name$/, 'CLASS'],
];

export function pluginRoutes(control: Control, version: string): Route[] {
  const { plugins } = control.worker.workerContext;
  return [
    route(
      'GET /connector-plugins',
      ({ query }) => {
        const others = query.get('connectorsOnly')?.toLowerCase() === 'false' ? transformCatalogue : [];
        return ok([...plugins.all, ...others].map((plugin) => ({ class: plugin.class, type: plugin.type, version })));
      },
      'local',
    ),
    route(
      'GET /connector-plugins/:plugin/config',
      ({ params: [name] }) => {
        const plugin = plugins.find(name);
        const transform = transformCatalogue.find((own) => own.class === name || own.class.endsWith(`.${name}`));
        const declared = plugin ? plugins.settingsOf(plugin) : transform?.settings;
        if (declared === undefined) throw new NotFoundError(`Unknown plugin ${name}.`);
        return ok(Object.entries(declared).map(([key, setting], order) => definition(control, key, setting, order)));
      },
      'local',
    ),
    route('PUT /connector-plugins/:plugin/config/validate', async (request) => {
      const plugin = plugins.named(request.params[0]);
      const config = { 'connector.class': plugin.class, ...flatConfig(await request.json()) };
      if (plugins.find(config['connector.class']) !== plugin) {
        throw new JobError(
          `Included connector type ${config['connector.class']} does not match request type ${plugin.class}`,
        );
      }
      return ok(validation(control, plugin, config));
    }),
  ];
}

function definition(
  control: Control,
  name: string,
  setting: Setting<unknown> | undefined,
  order: number,
): { group: string } & object {
  const { secret, required = false, format, doc = '', default: raw } = setting ?? {};
  const group =
    control.worker.workerContext.plugins.entryOf(name)?.entry ??
    /^(nebula|kafka|errors|h\w+)\./.exec(name)?.[1] ??
    'Common';
  const described = {
    name,
    type: secret ? 'PASSWORD' : (TYPES.find(([label]) => label.test(format?.label ?? ''))?.[1] ?? 'STRING'),
    required,
    default_value: raw === undefined ? null : typeof raw === 'string' ? raw : JSON.stringify(raw),
    importance: required ? 'HIGH' : 'LOW',
    documentation: doc,
    group,
    width: 'NONE',
    display_name: name,
    dependents: [],
    order,
  };
  return described;
}

function problemsWith(control: Control, config: FlatConfig): string[] {
  const name = config.name || 'connector';
  try {
    control.worker.workerContext.compile(name, control.prepared(name, config));
    return [];
  } catch (error) {
    if (error instanceof Problems) return error.errors.map(messageOf);
    throw error;
  }
}

/** Validates the config against the declared settings. It opens no connection. */
function validation(control: Control, plugin: Plugin, config: FlatConfig): object {
  const { plugins } = control.worker.workerContext;
  const entries = [...new Set(Object.keys(config).flatMap((key) => plugins.entryOf(key)?.entry ?? []))];
  const declared = plugins.settingsOf(plugin, entries);
  const keys = [...new Set([...Object.keys(declared), ...Object.keys(config)])];
  const errors = problemsWith(control, config).map((message) => ({ key: keyAtFault(message, keys), message }));
  const shown = new Map(Object.entries(masked(config, plugins)));
  const configs = keys.map((name, order) => {
    const setting = Object.hasOwn(declared, name) ? declared[name] : undefined;
    const words = /^`\w+`(, `\w+`)+$/.test(setting?.format.label ?? '') ? setting?.format.label.match(/\w+/g) : [];
    const own = errors.filter(({ key }) => key === name).map(({ message }) => message);
    return {
      definition: definition(control, name, setting, order),
      value: { name, value: shown.get(name) ?? null, recommended_values: words, errors: own, visible: true },
    };
  });
  const groups = [...new Set(configs.map((own) => own.definition.group))];
  return { name: plugin.class, error_count: errors.length, groups, configs };
}

/**
 * Finds the key that an error message is about. A message starts with that key. If the key is missing from the config,
 * the message starts with the entry or the connector that needs it.
 */
function keyAtFault(message: string, keys: readonly string[]): string {
  const place = /^[^\s:]+/.exec(message)?.[0] ?? '';
  const missing = / has no ([\w.]+)\. Add it/.exec(message)?.[1];
  const candidates = [`${place}.${missing}`, `${place}.${missing}.field`, `${missing}`, place, `${place}.name`];
  return candidates.find((key) => keys.includes(key)) ?? 'connector.class';
}
