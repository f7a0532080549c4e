import { type ConnectError, FatalError, JobError, RetriableError, SourceChangedError } from '../../src/api/index.ts';

/** The error that Hive reports for a failed call or query. */
export interface HiveError {
  readonly errorMessage: string | null;
  readonly sqlState: string | null;
  readonly errorCode: number | null;
}

const MAX_CHARACTERS = 600;

/**
 * Recognises an outage by its message. Hive uses the same error codes for an outage of a service that it depends on,
 * such as the metastore, as for a mistake in the query.
 */
const OUTAGE = new RegExp(
  [
    // The server has restarted, is stopping, or has dropped an idle session.
    'Invalid (Session|Operation)Handle|(Session|Operation) does not exist|Expected states?:? .*but found',
    'query has been cancell?ed|Query was cancell?ed|HiveServer2 is (shutting|decommission)|inactive HS2',
    // The server is overloaded, or cannot get a lock.
    'threadpool cannot accept|Connection limit per|Could not acquire compile lock|Locks? .{0,80}cannot be acquired',
    // A service that the server depends on is down.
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

/** Shortens one of Hive's messages to its first line and its last cause, without the stack trace or the password. */
export function summaryOf(message: string, password: string | undefined): string {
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

/** Converts Hive's error to one of our error classes. `place` names what was being read. */
export function classify(hiveError: HiveError, place: string, password: string | undefined): ConnectError {
  const message = hiveError.errorMessage ?? '';
  const summary = summaryOf(message, password);
  // A message about the query's text quotes the user's words, which could match the patterns below by accident.
  const aboutText = /ParseException|\[Error 1000[14]\]/.test(message);
  if (!aboutText && OUTAGE.test(message)) return new RetriableError(`${place}: Hive could not go on: ${summary}.`);
  if (!aboutText && /FileNotFoundException|InvalidInputException|underlying files have been updated/.test(message)) {
    return new SourceChangedError(
      `${place}: a file was removed while Hive was reading it: ${summary}. Run again once the table is complete.`,
    );
  }
  if (/AccessControlException|Permission denied/.test(message)) {
    return new FatalError(`${place}: Hive refused: ${summary}. Grant the right, or change hive.user.`);
  }
  const code = hiveError.errorCode ?? 0;
  if (aboutText || hiveError.sqlState?.startsWith('42') || (code >= 10_000 && code < 20_000)) {
    return new JobError(`${place}: Hive refused the query: ${summary}. Correct it in the job.`);
  }
  if (/^Failed to open new session/.test(message)) {
    return new JobError(`${place}: ${summary}. Check hive.user, and the database and properties in hive.server.`);
  }
  return new FatalError(`${place}: the query failed in Hive: ${summary}. The log of HiveServer2 has the details.`);
}
