import {
  BadData,
  Code,
  executionError,
  permissionError,
  ServerError,
  semanticError,
  storageError,
  syntaxError,
} from './errors.ts';
import { sessionNotFound, tooManySessions } from './sessions.ts';

const META_RPC_FAILURE =
  'RPC failure in MetaClient: apache::thrift::transport::TTransportException: Dropping unsent request. ' +
  'Connection closed after: apache::thrift::transport::TTransportException: AsyncSocketException: connect failed, ' +
  'type = Socket not open, errno = 111 (Connection refused)';

/** The server formats these messages into a buffer of 256 bytes. */
const clipped = (message: string) => message.slice(0, 255);

/** How graphd reports a storage error for which it has no sentence. */
const unworded = (name: string, code: number) => storageError(`part: 2, error: ${name}(${code}).`);

/** The answers that a fault can give, by name. */
export const FAULTS = {
  // Recorded from a real server, in test/fixtures/nebula/faults.jsonl.
  'wrong-password': new ServerError(Code.badLogin, 'Invalid password'),
  'unknown-user': new ServerError(Code.badLogin, 'User not exist'),
  'session-expired': sessionNotFound(12345n),
  'invalid-session': new ServerError(Code.invalidSession, 'Invalid session id'),
  'too-many-sessions': tooManySessions('writer', 300),
  'login-metad-down': new ServerError(Code.invalidSession, clipped(`Create session failed: ${META_RPC_FAILURE}`)),
  'metad-down': executionError(clipped(META_RPC_FAILURE)),
  'no-space-permission': permissionError('No permission to read space.'),
  'no-write-permission': permissionError('No permission to write data.'),
  'no-schema-permission': permissionError('No permission to write schema.'),
  'plan-too-deep': executionError(
    'Error found in optimization stage: The depth of plan tree has exceeded the max 512 level',
  ),
  'too-many-statements': semanticError('The maximum number of statements allowed has been exceeded'),
  'request-too-large': syntaxError('Query is too large (4194305 > 4194304).'),
  'space-not-found': executionError('SpaceNotFound: SpaceName `fresh`'),
  'no-schema': semanticError("No schema found for `late'"),
  'unknown-column': semanticError("Unknown column `b' in schema"),
  'write-conflict': storageError('More than one request trying to add/update/delete one edge/vertex at the same time.'),
  'storage-down': storageError('RPC failure, probably timeout.'),
  'leader-changed': storageError('Not the leader of 2. Please retry later.'),

  // Passing conditions, worded as in the server's StorageAccessExecutor.h and Executor.cpp.
  'raft-buffer-full': storageError('Part 2 raft buffer is full. Please retry later.'),
  'term-out-of-date': storageError('Term of part 2 is out of date. Please retry later.'),
  'write-blocked': storageError('Write is blocked when creating snapshot. Please retry later.'),
  'wal-failed': storageError('Write wal failed. Probably disk is almost full.'),
  'atomic-operation-failed': storageError('Atomic operation failed.'),
  'part-not-found': storageError('Part 2 not found.'),
  'storage-space-not-found': storageError('Space not found.'),
  'storage-tag-not-found': storageError('Tag not found.'),
  'storage-edge-not-found': storageError('Edge not found.'),
  'storage-tag-prop-not-found': storageError('Tag prop not found.'),
  'storage-edge-prop-not-found': storageError('Edge prop not found.'),
  'storage-index-not-found': storageError('Index not found.'),
  'storage-no-codes': executionError('Request to storage failed, without failedCodes.'),
  'leader-lease': unworded('E_LEADER_LEASE_FAILED', -3531),
  'raft-not-ready': unworded('E_RAFT_NOT_READY', -3514),
  'raft-too-many-requests': unworded('E_RAFT_TOO_MANY_REQUESTS', -3523),
  'consensus-error': unworded('E_CONSENSUS_ERROR', -3001),
  'write-stalled': unworded('E_WRITE_STALLED', -3011),
  'write-write-conflict': unworded('E_WRITE_WRITE_CONFLICT', -3073),
  'storage-memory': executionError('StorageMemoryExceeded: (-3600)'),
  'graph-memory': executionError('GraphMemoryExceeded: (-2600)'),
  'memory-watermark': executionError('Used memory hits the high watermark(0.800000) of total system memory.'),

  // Bad data.
  'wrong-type': storageError(BadData.wrongType),
  'out-of-range': storageError(BadData.outOfRange),
  'not-nullable': storageError(BadData.notNullable),
  'no-default': storageError(BadData.noDefault),
  'invalid-id': storageError(BadData.invalidId),
  'invalid-data': storageError(BadData.invalidData),
  'invalid-field': storageError(BadData.invalidField),
  'not-found': storageError(BadData.notFound),
};

export type FaultName = keyof typeof FAULTS;
