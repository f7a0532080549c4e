import { inspect, isDeepStrictEqual } from 'node:util';
import type { Graph } from '../stack/graphd/client.ts';
import { COURSES, moocActions, type MoocOptions, USERS } from './mooc.ts';

const USERS_PER_QUERY = 250;
const MEASURES = ['duration', 'feature0', 'feature1', 'feature2', 'feature3', 'label'] as const;

/** Reads every user, course and action back from the session's space. Throws at the first that is not as generated. */
export async function compareWithMooc(graph: Graph, options: MoocOptions = {}): Promise<void> {
  const ask = async (ngql: string) => (await graph.query(ngql)).map((row) => Object.values(row));
  const userIds = Array.from({ length: USERS }, (_, id) => BigInt(id));
  const users = await ask(`FETCH PROP ON user ${userIds} YIELD id(vertex), user.userId`);
  requireSame(
    'user',
    users,
    userIds.map((id) => [id, id]),
  );

  const hashes = COURSES.map((name) => `hash("${name}")`);
  const [courseIds] = await ask(`YIELD ${hashes}`);
  const courses = await ask(`FETCH PROP ON course ${hashes} YIELD course.courseId, id(vertex), course.courseName`);
  requireSame(
    'course',
    courses,
    COURSES.map((name, id) => [BigInt(id), courseIds[id], name]),
  );

  const outputs = `rank(edge), src(edge), dst(edge), action.actionId, ${MEASURES.map((name) => `action.\`${name}\``)}`;
  for (let first = 0; first < USERS; first += USERS_PER_QUERY) {
    const expected = [];
    for (const action of moocActions(options)) {
      if (action.srcid < first || action.srcid >= first + USERS_PER_QUERY) continue;
      const [id, target] = [BigInt(action.actionid), courseIds[COURSES.indexOf(action.dstid)]];
      expected.push([id, BigInt(action.srcid), target, id, ...MEASURES.map((name) => action[name])]);
    }
    const from = userIds.slice(first, first + USERS_PER_QUERY);
    requireSame('action', await ask(`GO FROM ${from} OVER action YIELD ${outputs}`), expected);
  }
}

/** Each row starts with its number, by which `expected` is in order. */
function requireSame(what: string, found: unknown[][], expected: unknown[][]): void {
  found.sort(([a], [b]) => Number(a) - Number(b));
  const show = (row: unknown[] | undefined) => (row ? inspect(row, { breakLength: Infinity, compact: true }) : 'none');
  for (let at = 0; at < Math.max(found.length, expected.length); at++) {
    if (isDeepStrictEqual(found[at], expected[at])) continue;
    throw new Error(`The graph has the ${what} ${show(found[at])} where the files have ${show(expected[at])}.`);
  }
}
