import { type ConnectError, FatalError, type Logger, RetriableError } from '../../../src/api/index.ts';
import { excerpt, quote } from '../../../src/text/index.ts';
import { abortable, Retrier } from '../../../src/timers/index.ts';
import { Graphd, type Reply } from './graphd.ts';
import type { GraphConfig } from './settings.ts';

/** Matches the errors that occur when only one of the client and graphd uses TLS. */
const CONNECTION_DROPPED = /closed|disconnected|ECONNRESET|not that of a graphd/;

/** A result row by column name. Only strings are read. Any other value is `true`, or `undefined` if it is empty. */
export type TextRow = Readonly<Record<string, string | true | undefined>>;

/** graphd answered a query with an error that a retry on another server will not fix. */
export class QueryError extends FatalError {
  readonly reply: Reply;

  constructor(reply: Reply, message: string) {
    super(message);
    this.reply = reply;
  }
}

/**
 * The graphd servers of one cluster, with failover between them.
 *
 * A sink, a source or an export creates it. `connect` is optional and checks the logins early; otherwise each server
 * signs in on first use. A query goes to the server that answered last, and then to each other server if the error is
 * retriable. Callers that must survive an outage wrap their queries in `retrier`. `close` signs out and closes all
 * connections.
 */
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

  /** The cluster's offset from UTC. It is known after any query has been answered. */
  get offsetSeconds(): number {
    return this.servers.find(({ offsetSeconds }) => offsetSeconds !== undefined)?.offsetSeconds ?? 0;
  }

  /** Signs in to every server. It succeeds if at least one server is up and no server returns a fatal error. */
  async connect(signal: AbortSignal): Promise<void> {
    const replies = await abortable(Promise.all(this.servers.map((server) => server.signIn())), signal);
    const errors = replies.flatMap((reply, index) => (reply ? [this.errorFor(reply, this.servers[index])] : []));
    const fatal = errors.find((error) => !(error instanceof RetriableError));
    if (fatal !== undefined || errors.length === replies.length) throw fatal ?? errors[0];
    for (const error of errors) this.#log.warn(`${error.message} The other addresses are used meanwhile.`);
    this.#preferred = replies.indexOf(undefined);
  }

  /**
   * Tries each server once. Throws a `RetriableError` if no server can answer, and a `QueryError` if a server rejects
   * the query.
   */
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
    const serverMessage = excerpt(reply.message).replace(/\.$/, '');
    const user = quote(this.config['nebula.user']);
    switch (reply.kind) {
      case 'outage':
      case 'pressure':
      case 'conflict':
      case 'session':
        return new RetriableError(
          `Cannot use NebulaGraph at ${server.name} (${serverMessage}). Check nebula.address.graph, and that it is running.` +
            (CONNECTION_DROPPED.test(serverMessage)
              ? ' If it is, check that nebula.tls matches its own TLS flags.'
              : ''),
        );
      case 'login':
        return new QueryError(
          reply,
          `NebulaGraph at ${server.name} refused the login of user ${user} (${serverMessage}). Check nebula.user and nebula.pswd.`,
        );
      case 'permission':
        return new QueryError(
          reply,
          `NebulaGraph refused user ${user} in space ${quote(this.config['nebula.space'])} (${serverMessage}). ` +
            'Grant it the role USER to write rows, or DBA to create tags and edges.',
        );
      case 'depth':
        return new QueryError(
          reply,
          `NebulaGraph at ${server.name} refused a single statement (${serverMessage}). Raise graphd's max_plan_depth.`,
        );
      default:
        return new QueryError(reply, `NebulaGraph at ${server.name} answered: ${serverMessage}. Its log may say more.`);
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
