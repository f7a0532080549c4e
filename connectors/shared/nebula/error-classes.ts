// This is the only place that classifies graphd's responses. Code -1005 is used for bad data, a missing schema and
// outages, so the message decides the class. The messages come from the server's StorageAccessExecutor.h,
// GraphService.cpp and MetaClient.cpp. Each pattern is anchored at the start, because a message can quote a user's
// value.

export type ErrorClass =
  /** Accepted. */
  | 'ok'
  /** Retriable: a server or a partition cannot be reached. Counts as a failure for the circuit breaker. */
  | 'outage'
  /** Retriable: the server is overloaded. Counts as a failure for the circuit breaker, and makes the sink send less. */
  | 'pressure'
  /** Retriable: another writer wrote the same key at the same time. */
  | 'conflict'
  /** Retriable: sign in again. */
  | 'session'
  /** Retriable for a few heartbeats after a schema change, and fatal if it lasts longer. */
  | 'schema'
  /** Retriable: the request is too large for this server. */
  | 'size'
  /** Retriable: the request has too many statements for this server. */
  | 'depth'
  /** One or more rows are bad. */
  | 'data'
  | 'login'
  /** One side does not accept the other's certificate. */
  | 'tls'
  | 'permission'
  /** The error is not recognized, so it is fatal. */
  | 'unknown';

export interface ClassifiedError {
  readonly kind: ErrorClass;
  readonly message: string;
  /** Whether the request is in doubt: it is not known to have been applied, but it may still take effect. */
  readonly unsettled: boolean;
}

const storage = (...messages: string[]): RegExp => new RegExp(`^Storage Error: (${messages.join('|')})`);
const storageCode = (...names: string[]): RegExp => storage(`part: \\d+, error: E_(${names.join('|')})\\(`);

/**
 * After these errors, storaged or its Raft log may still have the write, although graphd has stopped waiting for it.
 */
const UNSETTLED = [
  storage('RPC failure', 'Term of part \\d+ is out of date'),
  storageCode('RPC_FAILURE', 'DISCONNECTED', 'RAFT_RPC_EXCEPTION', 'RAFT_UNKNOWN_APPEND_LOG', 'CONSENSUS_ERROR'),
  /^RPC failure in StorageClient/,
];

const BY_MESSAGE: [ErrorClass, RegExp[]][] = [
  [
    'pressure',
    [
      storage('Part \\d+ raft buffer is full'),
      storageCode('WRITE_STALLED', 'RAFT_TOO_MANY_REQUESTS'),
      /^(Error found in optimization stage: )?Used memory hits the high watermark/,
      /^(Graph|Storage)MemoryExceeded/,
    ],
  ],
  [
    'outage',
    [
      ...UNSETTLED,
      storage(
        'Not the leader of',
        'The leader has changed',
        'Part \\d+ not found',
        'Write wal failed',
        'Write is blocked',
      ),
      storageCode('LEADER_LEASE_FAILED', 'FAIL_TO_CONNECT', 'OUTDATED_TERM', 'NO_ENOUGH_SPACE', 'RAFT_[A-Z_]+'),
      storageCode('PART_STOPPED', 'CHECKPOINT_BLOCKED'),
      /^(Meta Service not ready|Disconnected!|Fail to connect!|Rpc failure, probably timeout!)/,
      /^(SemanticError: )?(RPC failure in MetaClient|Not ready!|LeaderChanged|Request to storage failed)/,
      /^(Create session failed|Too many connections)/i,
      /^Get sessionId\[\d+\] failed: .*(RPC failure|LeaderChanged)/,
    ],
  ],
  ['conflict', [storage('More than one request trying to'), storageCode('WRITE_WRITE_CONFLICT')]],
  ['session', [/^SemanticError: Space was not chosen/, /^(Execution had been killed|Session not found)/]],
  [
    'schema',
    [
      storage(
        '(Space|Tag|Edge|Index|Tag prop|Edge prop) not found',
        'Invalid space vid len',
        'Atomic operation failed',
      ),
      /^(SemanticError: )?(No schema found|Unknown column|(Space|Part|Tag|Edge)NotFound|(Space|Part) not found)/,
    ],
  ],
  ['size', [/^SyntaxError: Query is too large/]],
  [
    'depth',
    [
      /^(Error found in optimization stage: )?The depth of plan tree has exceeded/,
      /^SemanticError: The maximum number of statements allowed/,
      /^the number of statements exceeds max_statements/,
    ],
  ],
  [
    'data',
    [
      storage(
        'Vertex or edge not found',
        'The data type does not meet',
        'The VID must be',
        'Invalid field value',
        'Invalid data',
        'The not null field',
        'Out of range value',
      ),
      /^SemanticError: The (non-nullable property .* could not be NULL|property .* is not nullable)/,
      /^(Wrong value type|Wrong vertex id type|SemanticError: Insert wrong value|SyntaxError: Out of range)/,
    ],
  ],
];

/** The codes for a session that is invalid, and for one that has timed out. */
export const SESSION_GONE = [-1002, -1003];

const BY_CODE = new Map<number, ErrorClass>([
  [-1001, 'login'],
  ...SESSION_GONE.map((code) => [code, 'session'] as const),
  [-1008, 'permission'],
]);

export function classify(code: number, message: string): ClassifiedError {
  const matches = (patterns: RegExp[]): boolean => code !== 0 && patterns.some((pattern) => pattern.test(message));
  const kind = code === 0 ? 'ok' : (BY_MESSAGE.find(([, own]) => matches(own))?.[0] ?? BY_CODE.get(code) ?? 'unknown');
  return { kind, message, unsettled: matches(UNSETTLED) };
}
