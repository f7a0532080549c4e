// The transforms and predicates that look at a record, and not at its fields.
import { createRequire } from 'node:module';
import type * as re2 from 're2js';
import { type Format, JobError, messageOf, settings as s } from '../api/index.ts';
import { quote } from '../text/index.ts';
import type { PredicateKind, RecordKind } from './step.ts';

const MAX_PATTERN_LENGTH = 1000;
const MAX_TOPIC_LENGTH = 249;

/**
 * RE2 matches in time proportional to the length of the name, whatever the pattern. It is loaded only by a job that has
 * a pattern.
 */
function compile(pattern: string): re2.RE2JS {
  return (createRequire(import.meta.url)('re2js') as typeof re2).RE2JS.compile(pattern);
}

const regex: Format<re2.RE2JS> = {
  label: 'regular expression',
  parse(raw) {
    const text = s.name.parse(raw);
    if (text.length > MAX_PATTERN_LENGTH) throw new JobError('must be at most 1,000 characters long.');
    try {
      return compile(text);
    } catch (error) {
      throw new JobError(`must be a regular expression with no look-around or back-reference (${messageOf(error)}).`);
    }
  },
};

const routerSettings = {
  regex: s.required(regex, 'The pattern that the whole topic name must match.'),
  replacement: s.required(s.text, 'The new name, with `$1` or `${name}` for a group.'),
};

export const regexRouter: RecordKind<typeof routerSettings> = {
  name: 'RegexRouter',
  doc: 'In a source, changes the topic that is published to. In a sink, changes the name that later transforms see.',
  settings: routerSettings,
  route({ regex: pattern, replacement }) {
    if (replacement.length > MAX_PATTERN_LENGTH)
      throw new JobError('replacement must be at most 1,000 characters long.');
    // As in Java, a group number takes more digits only while such a group exists, so only its first digit is checked.
    for (const [use, digit, name] of replacement.matchAll(/\\[^]|\\$|\$(?:(\d)|\{(\w+)\})?/g)) {
      const isGroup =
        name === undefined ? Number(digit) <= pattern.groupCount() : Object.hasOwn(pattern.namedGroups(), name);
      if (!isGroup && !/^\\[^]$/.test(use))
        throw new JobError(`replacement has ${quote(use)}, but regex has no such group.`);
    }
    return (topic) => {
      const matcher = pattern.matcher(topic);
      const routed = matcher.matches() ? matcher.replaceFirst(replacement, true) : topic;
      if (routed.length <= MAX_TOPIC_LENGTH) return routed;
      throw new JobError(`RegexRouter makes a name of more than 249 characters of topic ${topic}. Change replacement.`);
    };
  },
};

export const filter: RecordKind = {
  name: 'Filter',
  doc: 'Drops the records for which its predicate is true.',
  settings: {},
  route: () => () => undefined,
};

const topicSettings = { pattern: s.required(regex, 'The pattern that the whole topic name must match.') };

export const topicNameMatches: PredicateKind<typeof topicSettings> = {
  name: 'TopicNameMatches',
  doc: 'Is true if the topic name matches the pattern.',
  settings: topicSettings,
  about: 'topic',
  holds: ({ pattern }, { topic }) => pattern.matches(topic),
};

const headerSettings = { name: s.required(s.name, 'The name of the header.') };

export const hasHeaderKey: PredicateKind<typeof headerSettings> = {
  name: 'HasHeaderKey',
  doc: 'Is true for a record that has the header.',
  settings: headerSettings,
  about: 'header',
  holds: ({ name }, record) => record.hasHeader(name),
};

export const recordIsTombstone: PredicateKind = {
  name: 'RecordIsTombstone',
  doc: 'Is true for a record with no value.',
  settings: {},
  about: 'tombstone',
  holds: (_, { isTombstone }) => isTombstone,
};
