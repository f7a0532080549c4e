import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { Code, executionError, OUTSIDE_SUBSET, ServerError } from './errors.ts';
import { type Plan, planRequest } from './executor.ts';
import { Faults, type Occasion } from './faults.ts';
import { answerMeta, META_METHODS } from './meta-service.ts';
import type { Session } from './planning.ts';
import { Sessions } from './sessions.ts';
import type { Settings } from './settings.ts';
import { answerStorage, STORAGE_METHODS } from './storage-service.ts';
import { Store } from './store.ts';
import { type Message, MessageType, type Struct, Writer } from './thrift.ts';
import { toBytes, toText } from './values.ts';
import { type Response, writeResponse } from './wire.ts';

/** The connection on which a call arrived. */
export interface Caller {
  address: string;
  cut(): void;
}

const CLIENT_VERSION = '3.0.0';
const INCOMPATIBLE_CLIENT = -3061;
const UNKNOWN_METHOD = 1;

/** graph.thrift's GraphService, over the state that all the graphds of a cluster share. It answers for metad and storaged too. */
export class GraphService {
  readonly faults = new Faults();
  readonly sessions: Sessions;
  readonly writeListeners = new Set<(statement: string) => void>();
  readonly #store = new Store();
  readonly topology = this.#store.topology;
  readonly #ownSession: Session = { user: this.#store.root };
  readonly #settings: Settings;

  constructor(settings: Settings) {
    this.#settings = settings;
    this.sessions = new Sessions(this.#store, settings.maxSessions);
  }

  /** The frame that answers a call, unless the call is oneway. */
  async call({ name, sequence, body: input }: Message, caller: Caller): Promise<Buffer | undefined> {
    const body = input.struct();
    const reply = (fields: (out: Writer) => void) =>
      Writer.frame(name, MessageType.reply, sequence, (out) => out.struct(0, () => fields(out)));
    if (META_METHODS.includes(name)) return reply((out) => answerMeta(this.#store, name, body[1] as Struct, out));
    if (STORAGE_METHODS.includes(name)) {
      const { leader } = this.topology;
      const from = {
        leader: leader === caller.address ? undefined : leader,
        zone: this.#settings.timeZoneOffsetSeconds,
      };
      return reply((out) => answerStorage(this.#store, name, body[1] as Struct, from, out));
    }
    switch (name) {
      case 'verifyClientVersion':
        return reply((out) => verifyVersion(out, (body[1] as Struct)[1] as string));
      case 'authenticate':
        await this.#delay();
        return reply((out) => this.#authenticate(out, body[1] as string, body[2] as string, caller));
      case 'signout':
        this.sessions.open.delete(body[1] as bigint);
        return undefined;
      case 'execute': {
        await this.#delay();
        const response = await this.#execute(body[1] as bigint, body[2] as string, caller);
        return reply((out) => writeResponse(out, response));
      }
      default:
        return Writer.frame(name, MessageType.exception, sequence, (out) => {
          out.binary(1, `${OUTSIDE_SUBSET}: the method ${name}`);
          out.i32(2, UNKNOWN_METHOD);
        });
    }
  }

  /** What an operator does on each storaged. */
  clearDownloads(space: string): void {
    this.#store.spaces.get(space)?.downloads.clear();
  }

  beforeIngest(space: string, step: () => Promise<unknown>): void {
    Object.assign(this.#store.spaces.get(space) ?? {}, { beforeIngest: step });
  }

  /** Runs a request as root, in a session that is not counted and that no fault strikes. */
  executeInProcess(source: string): Response {
    const session = this.#ownSession;
    return respond(session, () => planRequest(this.#store, session, this.#settings, source).run());
  }

  /** Even without latency it yields, so that requests which arrive together are in flight together. */
  #delay(): Promise<void> {
    return this.faults.latencyMs > 0 ? sleep(this.faults.latencyMs) : nextTurn();
  }

  #authenticate(out: Writer, user: string, password: string, { address }: Caller): void {
    try {
      const effect = this.faults.strike(['login'], user, address);
      if (effect?.kind === 'refuse') throw effect.refusal;
      const id = this.sessions.login(user, password);
      out.i32(1, Code.succeeded);
      out.i64(3, id);
      out.i32(4, this.#settings.timeZoneOffsetSeconds);
      out.binary(5, toBytes(this.#settings.timeZoneName));
    } catch (error) {
      const { code, message } = asServerError(error);
      out.i32(1, code);
      out.binary(2, message);
    }
  }

  async #execute(sessionId: bigint, source: string, caller: Caller): Promise<Response> {
    let session: Session | undefined;
    let plan: Plan;
    try {
      session = this.sessions.get(sessionId);
      plan = planRequest(this.#store, session, this.#settings, source);
    } catch (error) {
      return refused(session, error);
    }

    const occasions: Occasion[] = ['request'];
    if (plan.describes) occasions.push('describe');
    // Tests are shown a write without the USE that it may start with.
    const shown = plan.writes ? source.replace(/^USE [^;]+; /, '') : source;
    if (plan.writes) {
      occasions.push('write');
      for (const listener of this.writeListeners) listener(toText(shown));
    }
    const run = () => respond(session, plan.run);
    const effect = this.faults.strike(occasions, shown, caller.address);
    if (!effect) return run();
    if (effect.kind === 'hold') {
      if (effect.cut) caller.cut();
      return new Promise((resolve) => effect.hold(() => resolve(run())));
    }
    if (effect.apply === 'all') run();
    if (effect.apply === 'part') respond(session, () => void plan.runInPart());
    if (effect.kind === 'refuse') return refused(session, effect.refusal);
    caller.cut();
    return { code: Code.succeeded };
  }
}

function verifyVersion(out: Writer, version: string): void {
  out.i32(1, version === CLIENT_VERSION ? Code.succeeded : INCOMPATIBLE_CLIENT);
  if (version !== CLIENT_VERSION) out.binary(2, `Graph client handshakeKey(${version}) is not accepted.`);
}

function respond(session: Session, run: Plan['run']): Response {
  try {
    const table = run();
    return { code: Code.succeeded, table, space: session.space?.name ?? '' };
  } catch (error) {
    return refused(session, error);
  }
}

function refused(session: Session | undefined, error: unknown): Response {
  const { code, message } = asServerError(error);
  return { code, message, space: session && (session.space?.name ?? '') };
}

function asServerError(error: unknown): ServerError {
  if (error instanceof ServerError) return error;
  return executionError(toBytes(`THE GRAPHD STAND-IN HAS A BUG: ${error instanceof Error ? error.stack : error}`));
}
