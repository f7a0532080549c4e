import { type ConnectError, FatalError, JobError, RetriableError, SourceChangedError } from '../../src/api/index.ts';

/** Hive's word on a call or a query that failed. */
export interface HiveError {
  readonly errorMessage: string | null;
  readonly sqlState: string | null;
  readonly errorCode: number | null;
}

const MAX_CHARACTERS = 600;

/** Hive reports an outage behind it, such as of the metastore, with the same codes as a mistake in the query. */
const OUTAGE = new RegExp(
  [
    // The server has restarted, is stopping, or has dropped an idle session.
    'Invalid (Session|Operation)Handle|(Session|Operation) does not exist|Expected states?:? .*but found',
    'query has been cancell?ed|Query was cancell?ed|HiveServer2 is (shutting|decommission)|inactive HS2',
    // It is full.
    'threadpool cannot accept|Connection limit per|Could not acquire compile lock|Locks? .{0,80}cannot be acquired',
    // What it depends on is down.
    'Could not connect to meta ?store|Unable to instantiate \\S*MetaStoreClient|TTransportException',
    'ConnectException|Connection refused|Connection reset|SocketTimeoutException|ConnectTimeoutException',
    'NoRouteToHostException|Communications link failure|SafeModeException|StandbyException|RetriableException',
    'BlockMissingException|Could not obtain block',
  ].join('|'),
);

/** Java's class names, and the phrases that each layer of Hive puts before the message of the one below. */
const WRAPPING = new RegExp(
  [
    '\\b([a-z]\\w*\\.)+\\w*(Exception|Error): ',
    'Error while (compiling|processing) statement: |FAILED: |Unable to get the next row set with exception: ',
    '\\b(Semantic|Parse)Exception |\\[Error \\d+\\]: |Line 0:-1 |Execution Error, return code \\S+ from \\S+\\. ',
  ].join('|'),
  'g',
);

/** The point of one of Hive's messages: its first line and its last cause, with no stack trace and no password. */
export function pointOf(message: string, password: string | undefined): string {
  const lines = message.trim().split('\n');
  const hidden = (text: string): string => (password === undefined ? text : text.replaceAll(password, '…'));
  const plain = (line: string): string =>
    hidden(line.slice(0, 4000).replace(WRAPPING, ''))
      .replace(/\p{Cc}/gu, ' ')
      .trim();
  const cut = (text: string): string =>
    text.length > MAX_CHARACTERS ? `${text.slice(0, MAX_CHARACTERS).toWellFormed()}…` : text.replace(/\.$/, '');
  const first = plain(lines[0]);
  const cause = plain(lines.findLast((line) => line.startsWith('Caused by: '))?.slice('Caused by: '.length) ?? '');
  return (first.includes(cause) ? cut(first) : `${cut(first)}: ${cut(cause)}`) || 'it gave no reason';
}

/** `place` says what was being read. */
export function classify(refusal: HiveError, place: string, password: string | undefined): ConnectError {
  const message = refusal.errorMessage ?? '';
  const point = pointOf(message, password);
  // A message about the text of the query repeats the user's words, which may be any.
  const aboutText = /ParseException|\[Error 1000[14]\]/.test(message);
  if (!aboutText && OUTAGE.test(message)) return new RetriableError(`${place}: Hive could not go on: ${point}.`);
  if (!aboutText && /FileNotFoundException|InvalidInputException|underlying files have been updated/.test(message)) {
    return new SourceChangedError(
      `${place}: a file was removed while Hive was reading it: ${point}. Run again once the table is complete.`,
    );
  }
  if (/AccessControlException|Permission denied/.test(message)) {
    return new FatalError(`${place}: Hive refused: ${point}. Grant the right, or change hive.user.`);
  }
  const code = refusal.errorCode ?? 0;
  if (aboutText || refusal.sqlState?.startsWith('42') || (code >= 10_000 && code < 20_000)) {
    return new JobError(`${place}: Hive refused the query: ${point}. Correct it in the job.`);
  }
  if (/^Failed to open new session/.test(message)) {
    return new JobError(`${place}: ${point}. Check hive.user, and the database and properties in hive.server.`);
  }
  return new FatalError(`${place}: the query failed in Hive: ${point}. The log of HiveServer2 has the details.`);
}
