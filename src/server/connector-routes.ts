// Kafka Connect's routes under /connectors.
import { JobError, settings } from '../api/index.ts';
import { quote } from '../text/index.ts';
import { sleep } from '../timers/index.ts';
import type { FlatConfig } from '../job/connect/flat.ts';
import type { TargetState } from '../worker/configs.ts';
import type { Control, Status, TaskStatus } from '../worker/control.ts';
import { ConflictError, NotFoundError } from '../worker/errors.ts';
import { alterOffsets, type Offset, readOffsets } from '../worker/offsets.ts';
import type { Views } from '../worker/views.ts';
import { objectIn, ok, type Reply, type Request, type Route, route } from './routes.ts';

const MOST_KEYS = 10_000;

/** Like Kafka Connect, this converts numbers and booleans to strings. A key whose value is null is left out. */
export function flatConfig(value: unknown, base: FlatConfig = {}): FlatConfig {
  const given = Object.entries({ ...base, ...objectIn(value, 'A config') });
  if (given.length > MOST_KEYS) throw new JobError(`A config has at most ${MOST_KEYS} keys. Split the job.`);
  return Object.fromEntries(
    given.flatMap(([key, own]) => {
      const isExact = typeof own === 'number' && Math.abs(own) <= Number.MAX_SAFE_INTEGER;
      if (typeof own === 'string' || typeof own === 'boolean' || isExact) return [[key, String(own)]];
      if (own === null) return [];
      throw new JobError(
        `${quote(key)} must be a string. A config is flat: write a list as "a,b", and a block with dotted keys.`,
      );
    }),
  );
}

function requireName(name: string, config: FlatConfig): FlatConfig {
  if ((config.name ?? name) === name) return config;
  throw new JobError(`Connector name configuration (${config.name}) doesn't match connector name in the URL (${name})`);
}

export function connectorRoutes(control: Control, views: Views): Route[] {
  const { configs, statuses } = control.worker;
  const created = (name: string): Reply => ({
    status: 201,
    body: control.info(name),
    location: `/connectors/${encodeURIComponent(name)}`,
  });
  const setState = (verb: string, state: TargetState, status: number): Route =>
    route(`PUT /connectors/:name/${verb}`, async ({ params, signal }) => {
      await control.setState(params, state, signal);
      return { status };
    });
  const taskOf = ([name, number]: readonly string[]): TaskStatus => {
    const task = control.status(name).tasks.find(({ id }) => String(id) === number);
    if (task === undefined) throw new NotFoundError(`No status found for task ${name}-${number}`);
    return task;
  };

  return [
    route('GET /connectors', ({ query }) => {
      const expand = query.getAll('expand');
      if (expand.length === 0) return ok(control.names);
      const expanded = (name: string): object => ({
        ...(expand.includes('status') && { status: control.status(name) }),
        ...(expand.includes('info') && { info: control.info(name) }),
      });
      return ok(Object.fromEntries(control.names.map((name) => [name, expanded(name)])));
    }),
    route('POST /connectors', async (request) => {
      const body = objectIn(await request.json(), 'The body');
      if (typeof body.name !== 'string') throw new JobError('The body needs a name, and a config.');
      const name = body.name.trim();
      const config = requireName(name, flatConfig(body.config));
      if (configs.connector(name) !== undefined) throw new ConflictError(`Connector ${name} already exists`);
      await control.put(name, config, request.signal, initialState(body.initial_state));
      return created(name);
    }),
    route('GET /connectors/:name', ({ params }) => ok(control.info(params[0]))),
    route('DELETE /connectors/:name', async ({ params, signal }) => {
      await control.remove(params, signal);
      return { status: 204 };
    }),
    route('GET /connectors/:name/config', ({ params }) => ok(control.info(params[0]).config)),
    route('PUT /connectors/:name/config', async (request) => {
      const [name] = request.params;
      const isNew = configs.connector(name) === undefined;
      await control.put(name, requireName(name, flatConfig(await request.json())), request.signal);
      return isNew ? created(name) : ok(control.info(name));
    }),
    route('PATCH /connectors/:name/config', async (request) => {
      const [name] = request.params;
      await control.put(
        name,
        requireName(name, flatConfig(await request.json(), control.stored(name).config)),
        request.signal,
      );
      return ok(control.info(name));
    }),
    route('GET /connectors/:name/status', ({ params }) => ok(control.status(params[0]))),
    route('POST /connectors/:name/restart', (request) => restart(control, request)),
    setState('pause', 'PAUSED', 202),
    setState('resume', 'RUNNING', 202),
    setState('stop', 'STOPPED', 204),
    route('GET /connectors/:name/tasks', ({ params }) => {
      const { tasks, config } = control.info(params[0]);
      return ok(tasks.map((id) => ({ id, config })));
    }),
    route('GET /connectors/:name/tasks/:task/status', ({ params }) => ok(taskOf(params))),
    route('POST /connectors/:name/tasks/:task/restart', async ({ params, signal }) => {
      await control.restart([params[0]], taskOf(params).id, signal);
      return { status: 204 };
    }),
    route('GET /connectors/:name/topics', ({ params: [name] }) =>
      ok({ [control.info(name).name]: { topics: statuses.topics(name) } }),
    ),
    route('PUT /connectors/:name/topics/reset', async ({ params: [name], signal }) => {
      await statuses.write(statuses.topicsReset(control.info(name).name), signal);
      return { status: 202 };
    }),
    route('GET /connectors/:name/offsets', async ({ params, signal }) => {
      const view = views.of(params[0]);
      return ok({ offsets: await view.guarded(() => readOffsets(view, signal)) });
    }),
    route('PATCH /connectors/:name/offsets', async (request) =>
      alter(control, views, request, offsetsIn(await request.json())),
    ),
    route('DELETE /connectors/:name/offsets', (request) => alter(control, views, request, undefined)),
  ];
}

function initialState(given: unknown): TargetState {
  try {
    return settings.oneOf('RUNNING', 'PAUSED', 'STOPPED').parse((given ?? 'RUNNING') as string);
  } catch {
    throw new JobError('initial_state must be RUNNING, PAUSED or STOPPED.');
  }
}

/** Here a connector consists only of its tasks, so the tasks restart even without `includeTasks`. */
async function restart(control: Control, { params, query, signal }: Request): Promise<Reply> {
  const [includeTasks, onlyFailed] = ['includeTasks', 'onlyFailed'].map(
    (name) => query.get(name)?.toLowerCase() === 'true',
  );
  const status = control.status(params[0]);
  await control.restart(params, onlyFailed ? 'failed' : 'all', signal);
  if (!includeTasks && !onlyFailed) return { status: 204 };
  const body: Status = {
    ...status,
    connector: onlyFailed ? status.connector : { ...status.connector, state: 'RESTARTING' },
    tasks: status.tasks.map((task) =>
      onlyFailed && task.state !== 'FAILED' ? task : { ...task, state: 'RESTARTING', trace: undefined },
    ),
  };
  return { status: 202, body };
}

function offsetsIn(body: unknown): Offset[] {
  const { offsets } = objectIn(body, 'The body');
  if (!Array.isArray(offsets) || offsets.length === 0) {
    throw new JobError('The body needs offsets: a list of { "partition": {...}, "offset": {...} }, as GET gives them.');
  }
  return offsets.map((item) => {
    const { partition, offset } = objectIn(item, 'Each of offsets');
    return { partition: objectIn(partition, 'partition'), offset: offset === null ? null : objectIn(offset, 'offset') };
  });
}

async function alter(control: Control, views: Views, request: Request, offsets: Offset[] | undefined): Promise<Reply> {
  const { params, signal } = request;
  const [name] = params;
  const view = views.of(name);
  for (; ; await sleep(100, signal), await control.refresh(signal)) {
    if (control.worker.configs.state(name) !== 'STOPPED') {
      throw new JobError(
        `Connectors must be in the STOPPED state before their offsets can be modified. Use PUT /connectors/${name}/stop.`,
      );
    }
    if (control.reports(name).every(({ state }) => state !== 'RUNNING')) break;
  }
  await view.guarded(() => alterOffsets(view, offsets, signal));
  return ok({
    message: `The offsets for this connector have been ${offsets === undefined ? 'reset' : 'altered'} successfully`,
  });
}
