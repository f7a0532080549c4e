export const DAY = 86_400;

/** How many days of offsets are cached for each zone: about 180 years, in a few megabytes. */
const MAX_CACHED_DAYS = 65_536;

const MAX_OFFSET = 18 * 3600;

/**
 * Offsets are seconds ahead of UTC. An instant is seconds since 1970-01-01 00:00 UTC, and a local time is seconds since
 * 1970-01-01 00:00 on the local clock.
 */
export interface Zone {
  /**
   * The offset for a time that has no date. It is `undefined` unless the zone has a single offset in the 2020s and
   * 2030s.
   */
  steadyOffset(): number | undefined;
  offsetAt(instant: number): number;
  /**
   * The offset of a local time. A repeated time gets its first offset, and a time that the clocks skip gets
   * `undefined`.
   */
  offsetOfLocal(local: number): number | undefined;
}

export function fixedZone(offset: number): Zone {
  return { steadyOffset: () => offset, offsetAt: () => offset, offsetOfLocal: () => offset };
}

/** Reads `Z`, `UTC`, `+08`, `+0800`, `+08:00`, `+08:05:43` and `GMT+8`. */
export function parseOffset(text: string): number | undefined {
  if (/^(z|utc|gmt)$/i.test(text)) return 0;
  const match = /^(?:utc|gmt)?([+-])(?:(\d\d)([0-5]\d)|(\d\d?)(?::([0-5]\d)(?::([0-5]\d))?)?)$/i.exec(text);
  if (match === null) return undefined;
  const size = Number(match[2] ?? match[4]) * 3600 + Number(match[3] ?? match[5] ?? 0) * 60 + Number(match[6] ?? 0);
  return size > MAX_OFFSET ? undefined : match[1] === '-' ? 0 - size : size;
}

/** The cache is keyed by canonical name, so it cannot grow larger than the time zone database. */
const namedZones = new Map<string, Zone>();

/** The zone with this IANA name or offset. */
export function findZone(name: string): Zone | undefined {
  const offset = parseOffset(name);
  if (offset !== undefined) return fixedZone(offset);
  // Reject abbreviations, because ICU resolves them in surprising ways: CST is Chicago, never China, and BST is
  // Bangladesh.
  if (!/^[a-z]/i.test(name) || /^(?!PRC)[a-z]{3}$/i.test(name)) return undefined;
  let format: Intl.DateTimeFormat;
  try {
    format = new Intl.DateTimeFormat('en-US', { timeZone: name, timeZoneName: 'longOffset' });
  } catch {
    return undefined;
  }
  const canonical = format.resolvedOptions().timeZone;
  const zone = namedZones.get(canonical) ?? new NamedZone(format);
  namedZones.set(canonical, zone);
  return zone;
}

interface Transition {
  readonly at: number;
  readonly before: number;
  readonly after: number;
}

/** Assumes that no zone changes its offset twice within two days. */
class NamedZone implements Zone {
  readonly #format: Intl.DateTimeFormat;
  readonly #days = new Map<number, number | Transition>();
  #presentOffsets: number[] | undefined;

  constructor(format: Intl.DateTimeFormat) {
    this.#format = format;
  }

  steadyOffset(): number | undefined {
    // Use fixed years and not the current year, so that a replayed record gives the same value.
    const from = Date.UTC(2020, 0) / 1000;
    this.#presentOffsets ??= [...new Set(Array.from({ length: 520 }, (_, i) => this.#lookUp(from + i * 14 * DAY)))];
    return this.#presentOffsets.length === 1 ? this.#presentOffsets[0] : undefined;
  }

  offsetAt(instant: number): number {
    const day = Math.floor(instant / DAY);
    let known = this.#days.get(day);
    if (known === undefined) {
      if (this.#days.size >= MAX_CACHED_DAYS) this.#days.clear();
      known = this.#findTransition(day * DAY, (day + 1) * DAY);
      this.#days.set(day, known);
    }
    return typeof known === 'number' ? known : instant < known.at ? known.before : known.after;
  }

  offsetOfLocal(local: number): number | undefined {
    const before = this.offsetAt(local - DAY);
    if (this.offsetAt(local - before) === before) return before;
    const after = this.offsetAt(local + DAY);
    return this.offsetAt(local - after) === after ? after : undefined;
  }

  #findTransition(from: number, to: number): number | Transition {
    const before = this.#lookUp(from);
    const after = this.#lookUp(to);
    if (before === after) return before;
    while (to - from > 1) {
      const middle = Math.floor((from + to) / 2);
      if (this.#lookUp(middle) === before) from = middle;
      else to = middle;
    }
    return { at: to, before, after };
  }

  #lookUp(instant: number): number {
    const text = this.#format.format(instant * 1000);
    const offset = parseOffset(text.slice(text.indexOf('GMT')));
    if (offset === undefined) throw new RangeError(`Intl gave no offset in "${text}".`);
    return offset;
  }
}
