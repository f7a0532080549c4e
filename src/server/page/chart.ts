import { amount, element } from './dom.ts';

const WIDTH = 600;
const HEIGHT = 100;
const LONGEST_MILLISECONDS = 300_000;
const SHORTEST_MILLISECONDS = 30_000;

function shape(tag: string, attributes: Record<string, string>): SVGElement {
  const made = document.createElementNS('http://www.w3.org/2000/svg', tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

/** A chart of one value since the page was opened. It shows at most the last five minutes. */
export class Chart {
  readonly root: HTMLElement;
  readonly #now = element('strong', '');
  readonly #top = element('span', 'top');
  readonly #since = element('span', '');
  readonly #line = shape('polyline', { class: 'line' });
  readonly #area = shape('polygon', { class: 'area' });
  #points: { at: number; value: number }[] = [];

  constructor(className: string, title: string) {
    const picture = shape('svg', {
      viewBox: `0 0 ${WIDTH} ${HEIGHT}`,
      preserveAspectRatio: 'none',
      role: 'img',
      'aria-label': title,
    });
    picture.append(this.#area, this.#line);
    const axis = element('div', 'axis', this.#since, element('span', '', 'now'));
    this.root = element(
      'figure',
      className,
      element('figcaption', '', this.#now, ` ${title}`),
      this.#top,
      picture,
      axis,
    );
  }

  /** `undefined` means that the worker could not provide the value. */
  add(value: number | undefined): void {
    const now = Date.now();
    this.#now.textContent = value === undefined ? '–' : amount(value);
    if (value === undefined) return;
    const points = (this.#points = [
      ...this.#points.filter(({ at }) => now - at <= LONGEST_MILLISECONDS),
      { at: now, value },
    ]);
    const span = Math.max(SHORTEST_MILLISECONDS, now - points[0].at);
    const highest = Math.max(10, ...points.map((point) => point.value));
    const step = 10 ** Math.floor(Math.log10(highest));
    const top = Math.ceil(highest / step) * step;
    const x = (at: number): string => (WIDTH * (1 - (now - at) / span)).toFixed(1);
    const line = points.map((point) => `${x(point.at)},${(HEIGHT * (1 - point.value / top)).toFixed(1)}`).join(' ');
    this.#line.setAttribute('points', line);
    this.#area.setAttribute('points', `${x(points[0].at)},${HEIGHT} ${line} ${WIDTH},${HEIGHT}`);
    this.#top.textContent = amount(top);
    this.#since.textContent = `${Math.round(span / 1000)} s ago`;
  }
}
