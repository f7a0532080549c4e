/** Statements about spaces and users. */
import { executionError, permissionError, semanticError } from './errors.ts';
import { authorizeSpace, type Context, type Step } from './planning.ts';
import { isUsable, Space } from './store.ts';
import type { Administration } from './syntax.ts';

type Of<K> = Extract<Administration, { kind: K }>;

const MAX_NAME_BYTES = 16;
const MAX_PASSWORD_BYTES = 24;

export function planAdministration(context: Context, statement: Administration): Step {
  return { depth: 1, run: action(context, statement) };
}

function action(context: Context, statement: Administration): () => void {
  const { spaces, users } = context.store;
  switch (statement.kind) {
    case 'use':
      return use(context, statement.name);
    case 'createSpace':
      return createSpace(context, statement);
    case 'dropSpace':
      requireRoot(context, 'space');
      return () => {
        if (context.session.space?.name === statement.name) context.session.space = undefined;
        if (spaces.delete(statement.name) || statement.lenient) return;
        throw executionError('SpaceNotFound: Space not existed!');
      };
    case 'createUser': {
      const { name, password, lenient } = statement;
      checkLength('Username', name, MAX_NAME_BYTES);
      checkLength('Password', password, MAX_PASSWORD_BYTES);
      requireRoot(context, 'user');
      return () => {
        if (!users.has(name)) users.set(name, { name, password, roles: new Map() });
        else if (!lenient) throw executionError('Existed!');
      };
    }
    case 'dropUser':
      checkLength('Username', statement.name, MAX_NAME_BYTES);
      if (statement.name === context.store.root.name) throw semanticError("Can't drop root user.");
      requireRoot(context, 'user');
      return () => {
        if (!users.delete(statement.name) && !statement.lenient) throw executionError('User not existed!');
      };
    case 'grant':
      return grant(context, statement);
  }
}

function checkLength(what: string, text: string, limit: number): void {
  if (text.length > limit) throw semanticError(`${what} exceed maximum length ${limit} characters.`);
}

function requireRoot({ session, store }: Context, what: string): void {
  if (session.user !== store.root) throw permissionError(`No permission to write ${what}.`);
}

function usableSpace({ store }: Context, name: string): Space {
  const space = store.spaces.get(name);
  if (!space || !isUsable(space)) throw executionError(`SpaceNotFound: SpaceName \`${name}\``);
  return space;
}

function use(context: Context, name: string): () => void {
  const space = usableSpace(context, name);
  authorizeSpace(context, space);
  context.space = space;
  return () => {
    context.session.space = space;
  };
}

function createSpace(context: Context, { name, lenient, options }: Of<'createSpace'>): () => void {
  const { store, schemaDelayMs } = context;
  if (options.partitions <= 0) throw semanticError('Partition_num value should be greater than zero');
  if (options.replicas <= 0) throw semanticError('Replica_factor value should be greater than zero');
  if (!options.idType) throw semanticError('space vid_type must be specified explicitly');
  if (options.idType.name !== 'int64' && options.idType.name !== 'fixed_string') {
    const given = options.idType.name.toUpperCase();
    throw semanticError(`Only support FIXED_STRING or INT64 vid type, but was given ${given}`);
  }
  requireRoot(context, 'space');
  return () => {
    if (store.spaces.has(name)) {
      if (lenient) return;
      throw executionError('Existed!');
    }
    // The stand-in is a cluster with one storaged.
    if (options.replicas > 1) throw executionError('Host not enough!');
    store.spaces.set(name, new Space(store.nextId(), name, options, performance.now() + schemaDelayMs));
  };
}

function grant(context: Context, { role, space: spaceName, user: userName }: Of<'grant'>): () => void {
  const { store, session } = context;
  checkLength('Username', userName, MAX_NAME_BYTES);
  if (userName === store.root.name) throw semanticError(`User '${userName}' is GOD, cannot be granted.`);
  return () => {
    const space = usableSpace(context, spaceName);
    if (role === 'GOD') throw permissionError('No permission to grant/revoke god user.');
    if (session.user.name === userName) throw permissionError('No permission to grant/revoke yourself.');
    const own = session.user.roles.get(space);
    if (session.user !== store.root) {
      if (!own) throw permissionError('No permission to write grant/revoke role.');
      if (own !== 'ADMIN' || role === 'ADMIN') {
        throw permissionError(`No permission to grant/revoke \`${own}' to \`${userName}'.`);
      }
    }
    const user = store.users.get(userName);
    if (!user) throw executionError('User not existed!');
    user.roles.set(space, role);
  };
}
