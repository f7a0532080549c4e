// Made-up data with the shape and size of the MOOC user action data set, which Exchange's manual loads.
import { createWriteStream } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';

export const USERS = 7047;
export const ACTIONS = 411_749;

const LEVELS = ['Introduction to', 'Topics in', 'Advanced', 'History of', 'Methods of', 'Applied', 'Seminar on'];
const SUBJECTS = [
  ...['Algebra', 'Astronomy', 'Botany', 'Cartography', 'Chemistry', 'Databases', 'Ecology'],
  ...['Economics', 'Geology', 'Linguistics', 'Logic', 'Music Theory', 'Optics', 'Statistics'],
];

/** The names, by course id. */
export const COURSES = LEVELS.flatMap((level) => SUBJECTS.map((subject) => `${level} ${subject}`)).slice(0, 97);

/** The columns of actions.csv, in order. */
export const ACTION_COLUMNS = [
  'actionid',
  'srcid',
  'dstid',
  'duration',
  'feature0',
  'feature1',
  'feature2',
  'feature3',
  'label',
] as const;

export interface Action {
  /** Counts from 0. */
  actionid: number;
  /** A user's id. */
  srcid: number;
  /** A course's name. */
  dstid: string;
  duration: number;
  feature0: number;
  feature1: number;
  feature2: number;
  feature3: number;
  label: boolean;
}

export interface MoocOptions {
  actions?: number;
  seed?: number;
}

/** The same seed gives the same actions, and a shorter run is the start of a longer one. */
export function* moocActions({ actions = ACTIONS, seed = 1 }: MoocOptions = {}): Generator<Action> {
  let state = Math.imul(seed, 0x9e3779b1) || 1;
  // Marsaglia's xorshift.
  const random = () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
  // A few users and courses have most of the actions.
  const skewed = (size: number) => Math.floor(random() * random() * size);
  const feature = () => (Math.floor(random() * 6e9) - 1e9) / 1e9;
  for (let actionid = 0; actionid < actions; actionid++) {
    yield {
      actionid,
      srcid: skewed(USERS),
      dstid: COURSES[skewed(COURSES.length)],
      duration: skewed(36_000) / 10,
      feature0: feature(),
      feature1: feature(),
      feature2: feature(),
      feature3: feature(),
      label: random() < 0.01,
    };
  }
}

/**
 * Streams user.csv (id), course.csv (id, name) and actions.csv into the folder, and gives their paths. They have no
 * header and nothing that needs quotes, so Hive can take them as text tables.
 */
export async function writeMooc(folder: string, options: MoocOptions = {}) {
  await mkdir(folder, { recursive: true });
  const write = async <T>(name: string, rows: Iterable<T>, cells: (row: T) => unknown[]) => {
    await pipeline(csvPieces(rows, cells), createWriteStream(join(folder, name)));
    return join(folder, name);
  };
  return {
    users: await write('user.csv', Array(USERS).keys(), (id) => [id]),
    courses: await write('course.csv', COURSES.entries(), (course) => course),
    actions: await write('actions.csv', moocActions(options), (action) => ACTION_COLUMNS.map((name) => action[name])),
  };
}

function* csvPieces<T>(rows: Iterable<T>, cells: (row: T) => unknown[]): Generator<string> {
  let piece = '';
  for (const row of rows) {
    piece += `${cells(row).join(',')}\n`;
    if (piece.length < 65_536) continue;
    yield piece;
    piece = '';
  }
  yield piece;
}

/** The `tags` and `edges` of a job that lies beside the files. */
export const MOOC_ENTRIES = `tags: [
  { name: user, type.source: csv, path: "user.csv"
    fields: [_c0], nebula.fields: [userId], vertex: _c0 }
  { name: course, type.source: csv, path: "course.csv"
    fields: [_c0, _c1], nebula.fields: [courseId, courseName], vertex { field: _c1, policy: hash } }
]
edges: [
  { name: action, type.source: csv, path: "actions.csv"
    fields: [_c0, _c3, _c4, _c5, _c6, _c7, _c8]
    nebula.fields: [actionId, duration, feature0, feature1, feature2, feature3, label]
    source: _c1, target { field: _c2, policy: hash }, ranking: _c0 }
]
`;
