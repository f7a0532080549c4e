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
import { SPREAD_MILLISECONDS } from '../catalog.ts';
import type { Graph } from '../graph.ts';
import { type Graphd, type Reply, useStatement } from '../graphd.ts';
import type { Breakers } from './breakers.ts';
import { type InDoubtWrite, InDoubtWrites } from './in-doubt-writes.ts';
import type { Rendered } from './rendered.ts';
import type { Renderer } from './renderer.ts';
import { buildRequest, type WriteRequest } from './request.ts';
import type { Target } from './target.ts';
import type { Throttle } from './throttle.ts';

/** A refused request is cut into at most this many parts. With 8, a run of bad rows costs about 1.14 requests a row. */
const PARTS = 8;
/** A request that has been in flight this long is made known to the stream's next owner, in case this one is killed. */
const SLOW_MILLISECONDS = 2000;
/** How long the server may go on refusing a schema that it describes. */
const SCHEMA_MILLISECONDS = 4 * SPREAD_MILLISECONDS;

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
  /** How many of its rows, from the first on, are written or refused. */
  finished: number;
  /** When the server first refused a row's data. A look at the schema after that serves for all its rows. */
  refusedAt?: number;
}

/** When a request was sent: `since` as `Date.now()`, and `at` as `performance.now()`. */
interface Sending {
  readonly since: number;
  readonly at: number;
}

/** The schema changed under a pass, so the rest of its changes have to be rendered again. */
class SchemaChanged extends Error {}

export class GraphWriter implements SinkWriter {
  readonly #writerContext: WriterContext;
  readonly #target: Target;
  readonly #lease: Lease;
  /** Every request names its space, in case another client has been given our session. */
  readonly #head: Buffer;
  readonly #doubts = new InDoubtWrites();
  readonly #inFlight = new Set<Sending>();
  /** How many changes came before those of this call. */
  #changesBefore = 0;
  /** The last rendering, once no request can be made of it any more. */
  #spent: Rendered | undefined;
  #obstacle: string | undefined;

  constructor(writerContext: WriterContext, target: Target, lease: Lease) {
    this.#writerContext = writerContext;
    this.#target = target;
    this.#lease = lease;
    this.#head = Buffer.from(`${useStatement(writerContext.graph.config)}; `);
  }

  unsettledUntil(): number {
    const slow = [...this.#inFlight].filter(({ since }) => Date.now() - since > SLOW_MILLISECONDS);
    return Math.max(this.#doubts.until(), ...slow.map(({ since }) => since + this.#writerContext.settleTime));
  }

  obstacle(): string {
    if (this.#doubts.until() > Date.now()) return 'an earlier write got no answer, and has nebula.settleTime to settle';
    return this.#obstacle ?? 'NebulaGraph has not answered yet, or nebula.rate.limit holds the rows back';
  }

  async write(changes: readonly Changes[]): Promise<WriteResult> {
    const calledAt = performance.now();
    this.#obstacle = undefined;
    const total = changes.reduce((sum, { rows }) => sum + rows.length, 0);
    let rejected: Rejection[] = [];
    let deleted = 0;
    for (let first = 0; first < total;) {
      const renderer = await this.#target.recent(changes, this.#lease.ending);
      const rows = renderer.render(changes, first, this.#spent);
      this.#spent = undefined;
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
      this.#spent = rows;
    }
    this.#changesBefore += total;
    return {
      written: total - deleted - rejected.length,
      deleted,
      rejected: rejected.sort((a, b) => a.index - b.index),
    };
  }

  /** No row is rejected by a schema that is out of date. */
  async #confirmSchema(pass: Pass, asOf: number): Promise<void> {
    if ((await this.#target.asOf(asOf, this.#lease.ending)) !== pass.renderer) throw new SchemaChanged();
  }

  async #writeRows(pass: Pass, from: number, to: number): Promise<void> {
    const { throttle, graph } = this.#writerContext;
    const { ending } = this.#lease;
    const isWhole = to - from === pass.rows.length;
    let schemaWait = 0;
    for (let failures = 0; from < to;) {
      if (isWhole) pass.finished = from;
      const free = await this.#freeRows(pass, from, to);
      const { request, reply, server } = await throttle.turn(ending, () => this.#send(pass, from, free));
      const isSingle = request.to === from + 1;
      const pause = backOff(failures, 10, 1000);
      switch (reply.kind) {
        case 'ok':
          [from, failures, schemaWait] = [request.to, 0, 0];
          continue;
        case 'data':
          await this.#confirmSchema(pass, (pass.refusedAt ??= performance.now()));
          if (this.#target.spreading) break;
          if (isSingle) pass.refused.push({ index: pass.rows.index(from), error: refusal(reply) });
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
          // Only the pauses count, since a look at the schema may have waited out an outage.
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
      this.#writerContext.meter?.retried('NebulaGraph');
      await sleep(pause, ending);
    }
  }

  /** Finds the bad rows. A refused request may have been applied in part, so every row is sent again, in order. */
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

  /** Where the rows end that no doubt holds back. Waits until there is at least one. */
  async #freeRows(pass: Pass, from: number, to: number): Promise<number> {
    while (this.#doubts.until() > 0) {
      let doubt: InDoubtWrite | undefined;
      let row = from;
      while (row < to && !(doubt = this.#doubts.against(pass.rows.key(row), this.#numberOf(pass, row)))) row++;
      if (row > from || doubt === undefined) return row;
      await this.#doubts.wait(doubt, this.#lease.ending);
    }
    return to;
  }

  async #send(pass: Pass, from: number, to: number): Promise<{ request: WriteRequest; reply: Reply; server?: Graphd }> {
    const { throttle, breakers } = this.#writerContext;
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
    // Paced only once a server is chosen, or the requests that an outage has held up would all go at once.
    const sending = breakers.write(async (server) => {
      await throttle.pace(ending);
      return server.execute({ statement: request.statement, inSpace: true, isPinned: !request.deletes, beforeSend });
    }, ending);
    try {
      const { reply, server } = await abortable(sending, ended);
      if (reply.kind === 'ok') throttle.succeeded();
      if (reply.kind === 'ok' && sent !== undefined)
        this.#writerContext.meter?.wrote((performance.now() - sent.at) / 1000);
      if (reply.kind === 'pressure' && sent !== undefined) throttle.overloaded(sent.at);
      if (reply.unsettled) this.#doubt(pass, from, request.to, reply.late);
      return { request, reply, server };
    } catch (error) {
      if (sent !== undefined) this.#doubt(pass, from, request.to);
      throw error;
    } finally {
      if (sent !== undefined) this.#inFlight.delete(sent);
    }
  }

  #doubt(pass: Pass, from: number, to: number, late?: Reply['late']): void {
    const doubt = {
      keys: this.#keysOf(pass, from, to),
      until: Date.now() + this.#writerContext.settleTime,
      awaited: late !== undefined,
    };
    this.#doubts.add(doubt);
    void late?.then(({ unsettled }) => unsettled || this.#doubts.settle(doubt));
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

function refusal({ message }: Reply): BadRecordError {
  if (message.includes('Vertex or edge not found')) {
    return new BadRecordError(
      NOTHING_TO_UPDATE,
      'the graph has no such vertex or edge to update. Insert it first, or use writeMode upsert.',
    );
  }
  const said = excerpt(message).replace(/\.$/, '');
  return new BadRecordError('refused by the server', `NebulaGraph refused it (${said}). Fix the row or the schema.`);
}

function tooLarge({ statement }: WriteRequest): BadRecordError {
  return new BadRecordError(
    'too large',
    `it makes a request of ${count(statement.length, 'byte')}, which is more than graphd takes. Shorten the row.`,
  );
}
