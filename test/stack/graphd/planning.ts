/** What the planners of all statements share. A planner validates; the step that it returns executes. */
import { executionError, permissionError, semanticError } from './errors.ts';
import { evaluate, render } from './evaluate.ts';
import type { Id, Identity, Layout, Schema, Space, Store, User } from './store.ts';
import type { Expression, Key, Role, SchemaKind } from './syntax.ts';
import type { Table } from './values.ts';

export interface Session {
  user: User;
  space?: Space;
}

export interface Context {
  store: Store;
  session: Session;
  /** The space for the statement being planned, which an earlier USE in the request may have chosen. */
  space: Space | undefined;
  zone: number;
  schemaDelayMs: number;
  version: string;
}

export interface Step {
  /** How many nodes the statement adds to the real server's plan. */
  depth: number;
  /** With `inPart`, a write applies only the first half of its rows. */
  run(inPart: boolean): Table | void;
}

const ALLOWED = {
  'read schema/data': ['ADMIN', 'DBA', 'USER', 'GUEST'],
  'write data': ['ADMIN', 'DBA', 'USER'],
  'write schema': ['ADMIN', 'DBA'],
} satisfies Record<string, Role[]>;

export function chosenSpace({ space, store }: Context): Space {
  if (!space) throw semanticError('Space was not chosen.');
  if (store.spaces.get(space.name) !== space) throw executionError('SpaceNotFound: Space not existed!');
  return space;
}

export function authorize(context: Context, action: keyof typeof ALLOWED): void {
  const { user } = context.session;
  const role = user.roles.get(chosenSpace(context));
  if (user !== context.store.root && !ALLOWED[action].some((allowed) => allowed === role)) {
    throw permissionError(`No permission to ${action}.`);
  }
}

export function authorizeSpace({ session: { user }, store }: Context, space: Space): void {
  if (user !== store.root && !user.roles.has(space)) throw permissionError('No permission to read space.');
}

export const titleOf = (kind: SchemaKind) => (kind === 'tag' ? 'Tag' : 'Edge');

/** A schema as metad knows it. */
export function describedSchema(space: Space, kind: SchemaKind, name: string): Schema {
  const schema = space.schema(kind, name);
  if (!schema) throw executionError(`${titleOf(kind)}NotFound: ${titleOf(kind)} not existed!`);
  return schema;
}

export const noSchema = (name: string) => semanticError(`No schema found for \`${name}'`);

/** A schema as graphd's cache knows it. Statements differ in how they report a missing one. */
export function usableSchema(
  context: Context,
  kind: SchemaKind,
  name: string,
  missing = (absent: string): Error => executionError(`${titleOf(kind)}NotFound: ${titleOf(kind)}Name \`${absent}\``),
): { schema: Schema; layout: Layout } {
  const schema = chosenSpace(context).schema(kind, name);
  const layout = schema?.layout;
  if (!schema || !layout) throw missing(name);
  return { schema, layout };
}

const wrongIdType = (id: Expression): Error => executionError(`Wrong vertex id type: ${render(id)}`);

export function identify(context: Context, key: Key, wrongType = wrongIdType): Identity {
  const type = chosenSpace(context).idLength === undefined ? 'bigint' : 'string';
  const idOf = (expression: Expression) => {
    const id = evaluate(expression, context.zone);
    if (typeof id !== type) throw wrongType(expression);
    return id as Id;
  };
  return { id: idOf(key.id), target: key.target && idOf(key.target), rank: key.rank };
}
