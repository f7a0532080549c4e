import { ServerError } from './errors.ts';
import { type FaultName, FAULTS } from './fault-answers.ts';
import { toBytes } from './values.ts';

export type { FaultName };

/** A fault by name, or any other answer. */
export type Fault = FaultName | { code: number; message: string };

/** Which requests a fault strikes. */
export interface Aim {
  /** How many; 1 unless told, and `Infinity` for all until it is cleared. */
  times?: number;
  /** How many to let through first. */
  after?: number;
  /** Only requests whose text, or logins whose user name, holds this. */
  containing?: string;
  /** Only requests to this address of the cluster. */
  address?: string;
}

export interface ArmedFault {
  /** How many requests it has struck. */
  readonly hits: number;
  /** Resolves when it first strikes. */
  readonly struck: Promise<void>;
  clear(): void;
}

export interface HeldWrites extends ArmedFault {
  /** Applies the held writes in their order of arrival before it returns, and holds no more. */
  release(): void;
}

export type Occasion = 'write' | 'login' | 'describe' | 'request';

/** What the server is to do with a request that a fault strikes. */
export type Effect =
  | { kind: 'refuse'; refusal: ServerError; apply: 'none' | 'part' | 'all' }
  | { kind: 'cut'; apply: 'none' | 'part' | 'all' }
  | { kind: 'hold'; cut: boolean; hold(apply: () => void): void };

interface Rule {
  occasion: Occasion;
  effect: Effect;
  /** Counts a request against the rule, and says whether it is struck. */
  strikes(text: string, address: string): boolean;
}

/**
 * The faults armed on a stand-in. The oldest one that fits a request strikes it. They strike only requests that
 * come over a connection, with a live session, and pass validation. A write is a request with an INSERT, UPDATE,
 * UPSERT or DELETE that is not under EXPLAIN.
 */
export class Faults {
  /** Added before every login and request. */
  latencyMs = 0;
  readonly #rules = new Set<Rule>();
  readonly #held = new Map<() => void, NodeJS.Timeout | undefined>();

  /** `apply` writes the first half of the rows, or all of them, before the refusal. */
  failWrites(fault: Fault, { apply = 'none', ...aim }: Aim & { apply?: 'none' | 'part' | 'all' } = {}): ArmedFault {
    return this.#arm('write', { kind: 'refuse', refusal: refusalOf(fault), apply }, aim);
  }

  failLogins(fault: Fault, aim: Aim = {}): ArmedFault {
    return this.#arm('login', { kind: 'refuse', refusal: refusalOf(fault), apply: 'none' }, aim);
  }

  failDescribes(fault: Fault, aim: Aim = {}): ArmedFault {
    return this.#arm('describe', { kind: 'refuse', refusal: refusalOf(fault), apply: 'none' }, aim);
  }

  /** Strikes statements of any kind, such as USE or FETCH. */
  failRequests(fault: Fault, aim: Aim = {}): ArmedFault {
    return this.#arm('request', { kind: 'refuse', refusal: refusalOf(fault), apply: 'none' }, aim);
  }

  /** Refuses as bad data, until it is cleared, every write whose text holds the marker. None of it is applied. */
  refuseWritesContaining(marker: string, fault: Fault = 'wrong-type'): ArmedFault {
    return this.failWrites(fault, { containing: marker, times: Infinity });
  }

  /** Cuts the connection instead of answering: before the write is applied, half way through, or after. */
  cutWrites(when: 'before' | 'midway' | 'after', aim: Aim = {}): ArmedFault {
    const apply = ({ before: 'none', midway: 'part', after: 'all' } as const)[when];
    return this.#arm('write', { kind: 'cut', apply }, aim);
  }

  /**
   * Applies a write only on `release()` or after `delayMs`, whether or not its client is still there. Meanwhile its
   * connection is silent, and answers at the end, or it is cut.
   */
  holdWrites(options: Aim & { connection?: 'silent' | 'cut'; delayMs?: number } = {}): HeldWrites {
    return this.#hold('write', options);
  }

  /** The same for any request. */
  holdRequests(options: Aim = {}): HeldWrites {
    return this.#hold('request', options);
  }

  #hold(occasion: Occasion, options: Aim & { connection?: 'silent' | 'cut'; delayMs?: number }): HeldWrites {
    const own: (() => void)[] = [];
    const hold = (apply: () => void) => {
      const { delayMs } = options;
      own.push(apply);
      this.#held.set(apply, delayMs === undefined ? undefined : setTimeout(() => this.#release(apply), delayMs));
    };
    const armed = this.#arm(occasion, { kind: 'hold', cut: options.connection === 'cut', hold }, options);
    const release = () => {
      armed.clear();
      for (const apply of own.splice(0)) this.#release(apply);
    };
    return Object.assign(armed, { release });
  }

  /** Disarms every fault, removes the latency and applies the writes that are still held. */
  clear(): void {
    this.#rules.clear();
    this.latencyMs = 0;
    for (const apply of this.#held.keys()) this.#release(apply);
  }

  /** For the server: the effect of the fault that strikes this request, if one does. */
  strike(occasions: Occasion[], text: string, address: string): Effect | undefined {
    return [...this.#rules].find((rule) => occasions.includes(rule.occasion) && rule.strikes(text, address))?.effect;
  }

  #release(apply: () => void): void {
    clearTimeout(this.#held.get(apply));
    if (this.#held.delete(apply)) apply();
  }

  #arm(occasion: Occasion, effect: Effect, { times = 1, after = 0, containing = '', address }: Aim): ArmedFault {
    const marker = toBytes(containing);
    let announce: () => void;
    const armed = {
      hits: 0,
      struck: new Promise<void>((resolve) => (announce = resolve)),
      clear: () => void this.#rules.delete(rule),
    };
    const strikes = (text: string, at: string) => {
      if (armed.hits >= times || (address ?? at) !== at || !text.includes(marker) || after-- > 0) return false;
      armed.hits++;
      announce();
      return true;
    };
    const rule = { occasion, effect, strikes };
    this.#rules.add(rule);
    return armed;
  }
}

function refusalOf(fault: Fault): ServerError {
  if (typeof fault !== 'string') return new ServerError(fault.code, toBytes(fault.message));
  if (!Object.hasOwn(FAULTS, fault)) {
    throw new Error(`No fault is named "${fault}". The names are: ${Object.keys(FAULTS).join(', ')}.`);
  }
  return FAULTS[fault];
}
