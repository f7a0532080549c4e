import { expect } from 'vitest';
import { launch, type StartOptions, until } from './cli.ts';
import { unique } from './space.ts';

export interface WorkerOptions extends StartOptions {
  group?: string;
  args?: string[];
  /** `user:password`. */
  login?: string;
}

export type Worker = Awaited<ReturnType<typeof launchWorker>>;

/** Starts a worker on a free port, and resolves once it listens. Its caller ends it. */
export async function launchWorker({ group = unique('cluster'), args = [], env, cwd, login }: WorkerOptions = {}) {
  const settings = { CONNECT_GROUP_ID: group, CONNECT_API_LISTEN: '127.0.0.1:0', CONNECT_KAFKA_SESSION_TIMEOUT: '6s' };
  const process = launch(['worker', ...args], { cwd, env: { ...settings, ...env } });
  const url = await until(() => {
    const found = /are at (\S+)\/"/.exec(process.output.stderr)?.[1];
    if (found === undefined) throw new Error(`The worker does not listen. Its log:\n${process.output.stderr}`);
    return found;
  });

  /** A body that is not text is sent as JSON. */
  async function api(request: string, body?: unknown, headers: Record<string, string> = {}) {
    const [method, path] = request.split(' ');
    const isJson = body !== undefined && typeof body !== 'string';
    const response = await fetch(url + path, {
      method,
      body: isJson ? JSON.stringify(body) : (body as string | undefined),
      headers: {
        ...(isJson && { 'Content-Type': 'application/json' }),
        ...(login && { Authorization: `Basic ${btoa(login)}` }),
        ...headers,
      },
    });
    const text = await response.text();
    const parsed = response.headers.get('Content-Type') === 'application/json' ? JSON.parse(text) : undefined;
    return { status: response.status, headers: response.headers, text, body: parsed };
  }
  const states = async (name: string): Promise<string[]> =>
    (await api(`GET /connectors/${name}/status`)).body.tasks.map(({ state }: { state: string }) => state);

  return {
    ...process,
    group,
    url,
    address: new URL(url).host,
    api,
    ready: () => until(async () => expect((await api('GET /health/ready')).status).toBe(200)),
    /** Waits until a connector's tasks are in these states. */
    settles: (name: string, ...wanted: string[]) => until(async () => expect(await states(name)).toEqual(wanted)),
    /** The value of one line of the metrics, which is named by its start. */
    async metric(start: string) {
      const line = (await api('GET /metrics')).text
        .split('\n')
        .find((own) => own.startsWith(`nebula_connect_${start}`));
      return line === undefined ? undefined : Number(line.split(' ').at(-1));
    },
  };
}
