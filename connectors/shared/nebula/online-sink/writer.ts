import {
  BadRecordError,
  type Changes,
  FatalError,
  type Lease,
  type Meter,
  NOTHING_TO_UPDATE,
  type Rejection,
  type SinkWriter,
  type WriteResult,
} from '../../../../src/api/index.ts';
import { count, excerpt } from '../../../../src/text/index.ts';
import { abortable, backOff, sleep } from '../../../../src/timers/index.ts';
import { PROPAGATION_MILLISECONDS } from '../catalog.ts';
import type { Graph } from '../graph.ts';
import { type Graphd, type Reply, useStatement } from '../graphd.ts';
import type { Breakers } from './breakers.ts';
import { type InDoubtWrite, InDoubtWrites } from './in-doubt-writes.ts';
import type { Rendered } from './rendered.ts';
import type { Renderer } from './renderer.ts';
import { buildRequest, type WriteRequest } from './request.ts';
import type { Target } from './target.ts';
import type { Throttle } from './throttle.ts';

/**
 * A rejected request is split into at most this many parts. With 8, consecutive bad rows cost about 1.14 requests each.
 */
const PARTS = 8;
/**
 * A request that has been in flight this long is reported to the stream's next owner, in case this process is killed.
 */
const SLOW_MILLISECONDS = 2000;
/** How long the server may keep rejecting writes with a schema error although DESCRIBE shows the schema. */
const SCHEMA_MILLISECONDS = 4 * PROPAGATION_MILLISECONDS;

/** What the writers of one sink share. */
export interface WriterContext {
  readonly graph: Graph;
  readonly breakers: Breakers;
  readonly throttle: Throttle;
  readonly settleTime: number;
  readonly meter?: Meter;
}

/** The changes of one call, rendered for one version of the schema. */
interface Pass {
  readonly rows: Rendered;
  readonly renderer: Renderer;
  readonly refused: Rejection[];
  /** How many rows, counted from the first, have been written or rejected. */
  finished: number;
  /**
   * When the server first rejected a row's data. One schema refresh after this time is enough for all rows of the pass.
   */
  refusedAt?: number;
}

/** When a request was sent: `since` as `Date.now()`, and `at` as `performance.now()`. */
interface Sending {
  readonly since: number;
  readonly at: number;
}

/** The schema changed during a pass, so the remaining changes have to be rendered again. */
class SchemaChanged extends Error {}

/**
 * Writes one ordered stream of an entry's changes to graphd.
 *
 * `NebulaSink.writer` creates it with a lease, and the runtime calls `write` for one batch at a time. `write` renders
 * the batch and sends it in order. It retries retriable errors, splits a rejected request to find the bad rows, and
 * renders the rest again if the schema changes. It throws on a fatal error or when the lease ends. There is no `close`:
 * `inDoubtUntil` tells the runtime how long unanswered requests may still take effect.
 */
export class GraphWriter implements SinkWriter {
  readonly #context: WriterContext;
  readonly #target: Target;
  readonly #lease: Lease;
  /** Every request names its space, in case another client has been given our session. */
  readonly #head: Buffer;
  readonly #inDoubt = new InDoubtWrites();
  readonly #inFlight = new Set<Sending>();
  /** The number of changes in all earlier `write` calls. */
  #changesBefore = 0;
  /**
   * The last rendering, kept so that its buffers can be reused. It is set only when no more requests are built from it.
   */
  #reusable: Rendered | undefined;
  #obstacle: string | undefined;

  constructor(context: WriterContext, target: Target, lease: Lease) {
    this.#context = context;
    this.#target = target;
    this.#lease = lease;
    this.#head = Buffer.from(`${useStatement(context.graph.config)}; `);
  }

  inDoubtUntil(): number {
    const slow = [...this.#inFlight].filter(({ since }) => Date.now() - since > SLOW_MILLISECONDS);
    return Math.max(this.#inDoubt.until(), ...slow.map(({ since }) => since + this.#context.settleTime));
  }

  obstacle(): string {
    if (this.#inDoubt.until() > Date.now())
      return 'an earlier write got no answer, and has nebula.settleTime to settle';
    return this.#obstacle ?? 'NebulaGraph has not answered yet, or nebula.rate.limit holds the rows back';
  }

  async write(changes: readonly Changes[]): Promise<WriteResult> {
    const calledAt = performance.now();
    this.#obstacle = undefined;
    const total = changes.reduce((sum, { rows }) => sum + rows.length, 0);
    let rejected: Rejection[] = [];
    let deleted = 0;
    for (let first = 0; first < total;) {
      const renderer = await this.#target.recentRenderer(changes, this.#lease.ending);
      const rows = renderer.render(changes, first, this.#reusable);
      this.#reusable = undefined;
      const pass: Pass = { rows, renderer, refused: [], finished: 0 };
      try {
        if (pass.rows.rejected.length > 0) await this.#confirmSchema(pass, calledAt);
        await this.#writeRows(pass, 0, pass.rows.length);
        first = total;
      } catch (error) {
        if (!(error instanceof SchemaChanged)) throw error;
        if (pass.finished > 0) first = pass.rows.index(pass.finished);
      }
      deleted += deletesBefore(first, pass);
      rejected = rejected.concat([...pass.rows.rejected, ...pass.refused].filter(({ index }) => index < first));
      this.#reusable = rows;
    }
    this.#changesBefore += total;
    return {
      written: total - deleted - rejected.length,
      deleted,
      rejected: rejected.sort((a, b) => a.index - b.index),
    };
  }

  /**
   * Throws `SchemaChanged` if the pass used an outdated schema, so that no row is rejected because of an old schema.
   */
  async #confirmSchema(pass: Pass, asOf: number): Promise<void> {
    if ((await this.#target.asOf(asOf, this.#lease.ending)) !== pass.renderer) throw new SchemaChanged();
  }

  async #writeRows(pass: Pass, from: number, to: number): Promise<void> {
    const { throttle, graph } = this.#context;
    const { ending } = this.#lease;
    const isWhole = to - from === pass.rows.length;
    let schemaWait = 0;
    for (let failures = 0; from < to;) {
      if (isWhole) pass.finished = from;
      const unblockedEnd = await this.#awaitUnblocked(pass, from, to);
      const { request, reply, server } = await throttle.turn(ending, () => this.#send(pass, from, unblockedEnd));
      const isSingle = request.to === from + 1;
      const pause = backOff(failures, 10, 1000);
      switch (reply.kind) {
        case 'ok':
          [from, failures, schemaWait] = [request.to, 0, 0];
          continue;
        case 'data':
          await this.#confirmSchema(pass, (pass.refusedAt ??= performance.now()));
          if (this.#target.isPropagating) break;
          if (isSingle) pass.refused.push({ index: pass.rows.index(from), error: rowError(reply) });
          else await this.#writeParts(pass, from, request.to);
          from = request.to;
          continue;
        case 'size':
          throttle.tooLarge(request, reply.message);
          if (isSingle) pass.refused.push({ index: pass.rows.index(from++), error: tooLarge(request) });
          continue;
        case 'depth':
          if (request.statements === 1) throw graph.errorFor(reply, server as Graphd);
          throttle.tooDeep(request);
          continue;
        case 'schema':
          await this.#confirmSchema(pass, performance.now());
          // Count only the pauses, because the schema refresh may have spent a long time waiting for an outage to end.
          if ((schemaWait += pause) < SCHEMA_MILLISECONDS) break;
          throw new FatalError(
            `${this.#target.entry.place}: NebulaGraph describes it, but goes on refusing it (${excerpt(reply.message)}). ` +
              'Check with SHOW HOSTS that every storaged reaches metad.',
          );
        case 'outage':
        case 'pressure':
        case 'conflict':
        case 'session':
          schemaWait = 0;
          break;
        default:
          throw graph.errorFor(reply, server as Graphd);
      }
      failures++;
      this.#obstacle = `NebulaGraph keeps answering: ${excerpt(reply.message)}`;
      this.#context.meter?.retried('NebulaGraph');
      await sleep(pause, ending);
    }
  }

  /** Finds the bad rows. A rejected request may have been partly applied, so every row is sent again, in order. */
  async #writeParts(pass: Pass, from: number, to: number): Promise<void> {
    let size = 1;
    while (size * PARTS < to - from) size *= PARTS;
    const starts = Array.from({ length: Math.ceil((to - from) / size) }, (_, part) => from + part * size);
    const writePart = (start: number): Promise<void> => this.#writeRows(pass, start, Math.min(to, start + size));
    if (this.#keysOf(pass, from, to).size < to - from) {
      for (const start of starts) await writePart(start);
      return;
    }
    // No key repeats, so the order of the parts does not matter.
    const outcomes = await Promise.allSettled(starts.map(writePart));
    const failures = outcomes.flatMap((outcome) => (outcome.status === 'rejected' ? [outcome.reason as Error] : []));
    if (failures.length > 0) throw failures.find((error) => !(error instanceof SchemaChanged)) ?? failures[0];
  }

  /** Returns the end of the leading rows that no in-doubt write blocks. Waits until there is at least one such row. */
  async #awaitUnblocked(pass: Pass, from: number, to: number): Promise<number> {
    while (this.#inDoubt.until() > 0) {
      let inDoubtWrite: InDoubtWrite | undefined;
      let row = from;
      while (row < to && !(inDoubtWrite = this.#inDoubt.findBlocking(pass.rows.key(row), this.#numberOf(pass, row))))
        row++;
      if (row > from || inDoubtWrite === undefined) return row;
      await this.#inDoubt.wait(inDoubtWrite, this.#lease.ending);
    }
    return to;
  }

  async #send(pass: Pass, from: number, to: number): Promise<{ request: WriteRequest; reply: Reply; server?: Graphd }> {
    const { throttle, breakers } = this.#context;
    const { ending, ended } = this.#lease;
    const request = buildRequest(pass.rows, from, to, throttle.limits(this.#target.entry.batch), this.#head);
    if (request.statement.length >= throttle.refusedBytes) {
      return { request, reply: { kind: 'size', message: `> ${throttle.refusedBytes - 1})`, unsettled: false } };
    }
    let sent: Sending | undefined;
    const beforeSend = (): void => {
      this.#lease.assertHeld();
      this.#inFlight.add((sent = { since: Date.now(), at: performance.now() }));
    };
    // Apply the rate limit after a server is chosen. Otherwise all requests that waited during an outage would be sent
    // at the same time.
    const sending = breakers.write(async (server) => {
      await throttle.pace(ending);
      return server.execute({ statement: request.statement, inSpace: true, isPinned: !request.deletes, beforeSend });
    }, ending);
    try {
      const { reply, server } = await abortable(sending, ended);
      if (reply.kind === 'ok') throttle.succeeded();
      if (reply.kind === 'ok' && sent !== undefined) this.#context.meter?.wrote((performance.now() - sent.at) / 1000);
      if (reply.kind === 'pressure' && sent !== undefined) throttle.overloaded(sent.at);
      if (reply.unsettled) this.#markInDoubt(pass, from, request.to, reply.late);
      return { request, reply, server };
    } catch (error) {
      if (sent !== undefined) this.#markInDoubt(pass, from, request.to);
      throw error;
    } finally {
      if (sent !== undefined) this.#inFlight.delete(sent);
    }
  }

  #markInDoubt(pass: Pass, from: number, to: number, late?: Reply['late']): void {
    const inDoubtWrite = {
      keys: this.#keysOf(pass, from, to),
      until: Date.now() + this.#context.settleTime,
      awaited: late !== undefined,
    };
    this.#inDoubt.add(inDoubtWrite);
    void late?.then(({ unsettled }) => unsettled || this.#inDoubt.settle(inDoubtWrite));
  }

  #keysOf(pass: Pass, from: number, to: number): Map<string, number> {
    const keys = new Map<string, number>();
    for (let row = to - 1; row >= from; row--) keys.set(pass.rows.key(row), this.#numberOf(pass, row));
    return keys;
  }

  #numberOf(pass: Pass, row: number): number {
    return this.#changesBefore + pass.rows.index(row);
  }
}

/** How many of the changes before number `first` the pass has deleted. */
function deletesBefore(first: number, { rows, refused }: Pass): number {
  if (!rows.hasDeletes) return 0;
  const failed = new Set(refused.map(({ index }) => index));
  let deleted = 0;
  for (let row = 0; row < rows.length && rows.index(row) < first; row++) {
    if (rows.shape(row).deletes && !failed.has(rows.index(row))) deleted++;
  }
  return deleted;
}

function rowError({ message }: Reply): BadRecordError {
  if (message.includes('Vertex or edge not found')) {
    return new BadRecordError(
      NOTHING_TO_UPDATE,
      'the graph has no such vertex or edge to update. Insert it first, or use writeMode upsert.',
    );
  }
  const serverMessage = excerpt(message).replace(/\.$/, '');
  return new BadRecordError(
    'refused by the server',
    `NebulaGraph refused it (${serverMessage}). Fix the row or the schema.`,
  );
}

function tooLarge({ statement }: WriteRequest): BadRecordError {
  return new BadRecordError(
    'too large',
    `it makes a request of ${count(statement.length, 'byte')}, which is more than graphd takes. Shorten the row.`,
  );
}
