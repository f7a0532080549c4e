import { FatalError, RetriableError } from '../../src/api/index.ts';
import type { CallContext, Session } from './session.ts';
import type { Page } from './thrift/page.ts';
import { MAX_REPLY_BYTES, ReplyTooLong } from './thrift/transport.ts';

const PAGE_BYTES = 1024 * 1024;
const FIRST_ROWS = 16;
const GROWTH = 16;
/** By default, Hive returns at most this many rows per page. */
const MOST_ROWS = 10_000;

/**
 * Fetches results in pages of about one megabyte, whatever the size of the rows. Hive accepts a page size only as a
 * number of rows, so the pager estimates that number from the previous page.
 */
export class Pager {
  /**
   * Lowered permanently when the rows became larger so suddenly that a page exceeded the size limit. A page cannot be
   * fetched twice, so the lower value takes effect when the query is run again.
   */
  #mostRows = MOST_ROWS;

  /** Yields the pages of the session's query, up to `limit` rows. It prefetches one page ahead of the caller. */
  async *pages(session: Session, limit: number, callContext: CallContext): AsyncIterable<Page> {
    let rows = Math.min(FIRST_ROWS, this.#mostRows, limit);
    let next: Promise<Page> | undefined = this.#fetch(session, rows, callContext);
    for (let left = limit; next !== undefined;) {
      const page: Page = await next;
      if (page.rows === 0) return;
      left -= page.rows;
      const fitting = Math.max(1, Math.floor((PAGE_BYTES * page.rows) / page.bytes.length));
      rows = Math.min(fitting, rows * GROWTH, this.#mostRows, left);
      next = left > 0 ? this.#fetch(session, rows, callContext) : undefined;
      // Avoid an unhandled rejection: nobody awaits the prefetched page if the caller stops early.
      next?.catch(() => undefined);
      yield left < 0 ? { ...page, rows: page.rows + left } : page;
      callContext.signal.throwIfAborted();
    }
    await session.finish(callContext);
  }

  async #fetch(session: Session, rows: number, callContext: CallContext): Promise<Page> {
    try {
      return await session.fetch(rows, callContext);
    } catch (error) {
      if (!(error instanceof ReplyTooLong)) throw error;
      const limit = `${MAX_REPLY_BYTES / 2 ** 20} MiB`;
      if (rows === 1)
        throw new FatalError(`${callContext.place}: a row is longer than ${limit}. Leave it out with exec.`);
      this.#mostRows = Math.ceil(rows / GROWTH);
      throw new RetriableError(
        `${callContext.place}: a page was longer than ${limit}, so it is read again in smaller ones.`,
      );
    }
  }
}
