import { ConnectError, JobError } from '../api/index.ts';

export interface Request {
  /** The decoded parts of the path that match the pattern's `:name` parameters, in order. */
  readonly params: readonly string[];
  readonly query: URLSearchParams;
  readonly accepts: string;
  /** Aborts when the request has taken too long, or the worker stops. */
  readonly signal: AbortSignal;
  bytes(): Promise<Buffer>;
  json(): Promise<unknown>;
}

export interface Reply {
  readonly status: number;
  /** Sent as JSON, unless there is a `type`. */
  readonly body?: unknown;
  readonly type?: string;
  readonly location?: string;
}

export interface Route {
  /** The method and the path, such as `PUT /connectors/:name/pause`. */
  readonly pattern: string;
  readonly handle: (request: Request) => Reply | Promise<Reply>;
  /** An `open` route needs no login and no Kafka. A `local` route needs no Kafka. A `slow` route has no timeout. */
  readonly kind?: 'open' | 'local' | 'slow';
}

export function route(pattern: string, handle: Route['handle'], kind?: Route['kind']): Route {
  return { pattern, handle, kind };
}

export function ok(body: unknown): Reply {
  return { status: 200, body };
}

/** A request is refused at the HTTP level, with the given status code. */
export class HttpError extends ConnectError {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

export function findRoute(routes: readonly Route[], method: string, path: string): { route: Route; params: string[] } {
  const partsOf = (text: string): string[] => text.split('/').filter((part) => part !== '');
  const parts = partsOf(path);
  const fitting = routes.flatMap((own) => {
    const [verb, template] = own.pattern.split(' ');
    const wanted = partsOf(template);
    const fits =
      wanted.length === parts.length && wanted.every((part, at) => part.startsWith(':') || part === parts[at]);
    return fits ? [{ verb, route: own, params: parts.filter((_, at) => wanted[at].startsWith(':')) }] : [];
  });
  const found = fitting.find(({ verb }) => verb === (method === 'HEAD' ? 'GET' : method));
  if (found === undefined) {
    throw fitting.length > 0
      ? new HttpError(405, 'HTTP 405 Method Not Allowed')
      : new HttpError(404, 'HTTP 404 Not Found');
  }
  try {
    return { route: found.route, params: found.params.map(decodeURIComponent) };
  } catch {
    throw new JobError('The path has a % that starts no UTF-8 escape. Write a % itself as %25.');
  }
}

export function objectIn(value: unknown, what: string): Record<string, unknown> {
  if (typeof value === 'object' && value !== null && !Array.isArray(value)) return value as Record<string, unknown>;
  throw new JobError(`${what} must be a JSON object.`);
}
