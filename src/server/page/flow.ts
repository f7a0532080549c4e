import type { EntryOverview, JobOverview, Stage } from '../overview.d.ts';
import { age, amount, badge, element } from './dom.ts';

/** Builds one row for each entry, showing its source, its topics and its sink. */
export function flowOf({ entries, connectors }: JobOverview): HTMLElement[] {
  const box = (title: string, state: Node | string, ...details: (Node | string)[]): HTMLElement =>
    element(
      'div',
      'box',
      element('div', 'title', element('span', 'label', title), state),
      element('div', 'detail', ...details),
    );
  const stageBox = (stage: Stage | undefined, absent: string, ...more: string[]): HTMLElement => {
    if (stage === undefined) return element('div', 'box absent', absent);
    const counts = Object.entries(stage.rows).filter(([, count], at) => at === 0 || count > 0);
    const details = [
      ...counts.map(([outcome, count]) => element('span', outcome, `${amount(count)} ${outcome}`)),
      ...[...(stage.rate > 0 ? [`${amount(stage.rate)} a second`] : []), ...more].map((text) =>
        element('span', '', text),
      ),
    ];
    return box(
      stage.label,
      badge(connectors.find(({ name }) => name === stage.connector)?.state ?? 'UNASSIGNED'),
      ...details,
    );
  };
  const row = ({ source, topics, lag, sink }: EntryOverview): HTMLElement => {
    const seconds = source?.roundAgeSeconds;
    const behind = lag === undefined ? '' : lag === 0 ? 'caught up' : `${amount(lag)} behind`;
    return element(
      'div',
      'entry',
      stageBox(source, 'another producer', ...(seconds === undefined ? [] : [`last round ${age(seconds)} ago`])),
      box(topics.join(', ') || 'no topic yet', '', behind),
      stageBox(sink, 'no sink in this job'),
    );
  };
  const target = entries.every(({ sink }) => /^(tag|edge) /.test(sink?.label ?? '')) ? 'Graph' : 'Sink';
  const head = element('div', 'entry head', ...['Source', 'Topic', target].map((text) => element('div', '', text)));
  return entries.length === 0 ? [] : [head, ...entries.map(row)];
}
