// The one place where graphd's answers are classed. Code -1005 covers bad data, a missing schema and outages alike, so
// the message decides. The messages are those of the server's StorageAccessExecutor.h, GraphService.cpp and
// MetaClient.cpp. Each pattern is anchored, since a message can quote a user's value.

export type ErrorClass =
  /** Accepted. */
  | 'ok'
  /** Passing: a server or a partition cannot be reached. Counts against the breaker. */
  | 'outage'
  /** Passing: the server is overloaded. Counts against the breaker, and shrinks what is sent. */
  | 'pressure'
  /** Passing: another writer had the same key. */
  | 'conflict'
  /** Passing: sign in again. */
  | 'session'
  /** Passing for a few heartbeats after a schema is changed, and fatal if it lasts. */
  | 'schema'
  /** Passing: the request is too large for this server. */
  | 'size'
  /** Passing: the request has too many statements for this server. */
  | 'depth'
  /** One or more rows are bad. */
  | 'data'
  | 'login'
  /** One side does not accept the other's certificate. */
  | 'tls'
  | 'permission'
  /** Not known, and so fatal. */
  | 'unknown';

export interface ClassifiedError {
  readonly kind: ErrorClass;
  readonly message: string;
  /** Whether the request may still take effect, although it is not known to have. */
  readonly unsettled: boolean;
}

const storage = (...messages: string[]): RegExp => new RegExp(`^Storage Error: (${messages.join('|')})`);
const storageCode = (...names: string[]): RegExp => storage(`part: \\d+, error: E_(${names.join('|')})\\(`);

/** storaged, or its raft log, may hold the write although graphd has given up on it. */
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
