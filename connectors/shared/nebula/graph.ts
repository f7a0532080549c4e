import { type ConnectError, FatalError, type Logger, RetriableError } from '../../../src/api/index.ts';
import { excerpt, quote } from '../../../src/text/index.ts';
import { abortable, Retrier } from '../../../src/timers/index.ts';
import { Graphd, type Reply } from './graphd.ts';
import type { GraphConfig } from './settings.ts';

/** How graphd answers a client that has TLS where it has none, or the other way round. */
const HUNG_UP = /closed|disconnected|ECONNRESET|not that of a graphd/;

/** A result's row by column name. Only strings are read; any other value that is not empty is `true`. */
export type TextRow = Readonly<Record<string, string | true | undefined>>;

/** graphd answered a query with an error that trying elsewhere will not fix. */
export class QueryError extends FatalError {
  readonly reply: Reply;

  constructor(reply: Reply, message: string) {
    super(message);
    this.reply = reply;
  }
}

/** The graphd servers of one cluster. Queries go to whichever answers. */
export class Graph {
  readonly config: GraphConfig;
  readonly servers: readonly Graphd[];
  readonly retrier: Retrier;
  readonly #log: Logger;
  #preferred = 0;

  constructor(config: GraphConfig, log: Logger) {
    this.config = config;
    this.servers = config['nebula.address.graph'].map((address) => new Graphd(address, config));
    this.retrier = new Retrier('NebulaGraph', log);
    this.#log = log;
  }

  /** The cluster's offset from UTC. Known once any query has been answered. */
  get offsetSeconds(): number {
    return this.servers.find(({ offsetSeconds }) => offsetSeconds !== undefined)?.offsetSeconds ?? 0;
  }

  /** Signs in everywhere. One server that is up is enough. */
  async connect(signal: AbortSignal): Promise<void> {
    const replies = await abortable(Promise.all(this.servers.map((server) => server.signIn())), signal);
    const errors = replies.flatMap((reply, index) => (reply ? [this.errorFor(reply, this.servers[index])] : []));
    const fatal = errors.find((error) => !(error instanceof RetriableError));
    if (fatal !== undefined || errors.length === replies.length) throw fatal ?? errors[0];
    for (const error of errors) this.#log.warn(`${error.message} The other addresses are used meanwhile.`);
    this.#preferred = replies.indexOf(undefined);
  }

  /** Tries each server once. Throws a `RetriableError` if none can answer, and a `QueryError` if one refuses. */
  async query(ngql: string, signal: AbortSignal, { inSpace = true } = {}): Promise<TextRow[]> {
    return textRows(await this.execute(Buffer.from(ngql), signal, { inSpace }));
  }

  async execute(statement: Buffer, signal: AbortSignal, { inSpace = true } = {}): Promise<Reply> {
    let failure: ConnectError | undefined;
    for (let tried = 0, first = this.#preferred; tried < this.servers.length; tried++) {
      const index = (first + tried) % this.servers.length;
      const server = this.servers[index];
      let reply = await abortable(server.execute({ statement, inSpace }), signal);
      if (reply.kind === 'session') reply = await abortable(server.execute({ statement, inSpace }), signal);
      if (reply.kind === 'ok') {
        this.#preferred = index;
        return reply;
      }
      failure = this.errorFor(reply, server);
      if (!(failure instanceof RetriableError)) break;
    }
    throw failure as ConnectError;
  }

  errorFor(reply: Reply, server: Graphd): ConnectError {
    if (reply.refusal !== undefined) return reply.refusal;
    const said = excerpt(reply.message).replace(/\.$/, '');
    const user = quote(this.config['nebula.user']);
    switch (reply.kind) {
      case 'outage':
      case 'pressure':
      case 'conflict':
      case 'session':
        return new RetriableError(
          `Cannot use NebulaGraph at ${server.name} (${said}). Check nebula.address.graph, and that it is running.` +
            (HUNG_UP.test(said) ? ' If it is, check that nebula.tls matches its own TLS flags.' : ''),
        );
      case 'login':
        return new QueryError(
          reply,
          `NebulaGraph at ${server.name} refused the login of user ${user} (${said}). Check nebula.user and nebula.pswd.`,
        );
      case 'permission':
        return new QueryError(
          reply,
          `NebulaGraph refused user ${user} in space ${quote(this.config['nebula.space'])} (${said}). ` +
            'Grant it the role USER to write rows, or DBA to create tags and edges.',
        );
      case 'depth':
        return new QueryError(
          reply,
          `NebulaGraph at ${server.name} refused a single statement (${said}). Raise graphd's max_plan_depth.`,
        );
      default:
        return new QueryError(reply, `NebulaGraph at ${server.name} answered: ${said}. Its log may say more.`);
    }
  }

  async close(): Promise<void> {
    await Promise.all(this.servers.map((server) => server.signOut(this.servers)));
    for (const server of this.servers) server.close();
  }
}

function textRows({ data }: Reply): TextRow[] {
  return (data?.rows ?? []).map(({ values }) =>
    Object.fromEntries(
      values.map((value, index) => [
        String(data?.column_names[index]),
        value.sVal ?? (Object.values(value).some((part) => part !== null) ? true : undefined),
      ]),
    ),
  );
}
