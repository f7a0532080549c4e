import { FatalError, JobError, RetriableError } from '../../../../src/api/index.ts';
import { excerpt } from '../../../../src/text/index.ts';
import { NotFoundError } from '../file-system.ts';

/** The server does not know the operation, or does not accept its arguments. */
export class BadRequestError extends JobError {}

/** A service other than WebHDFS answers at the address. */
export class NotWebHdfsError extends JobError {}

const OUTAGE = new RegExp(
  'Retriable|BlockMissing|CannotObtainBlockLength|ConnectException|Timeout|NoRouteToHost|EOFException|' +
    'startup mode|still not started|Failed to find datanode|No (?:active|live) nodes|Could not obtain block|' +
    'Connection (?:refused|reset)',
  'i',
);

export function notWebHdfs(origin: string, what: string): NotWebHdfsError {
  return new NotWebHdfsError(
    `${origin} does not answer as WebHDFS does (${what}). ` +
      "Set hdfs.webhdfs to the NameNode's HTTP address, usually on port 9870.",
  );
}

/** Turns an error reply into an error. The message of a `RetriableError` is only a clause, which the caller completes. */
export function errorOfReply(
  status: number,
  body: string,
  about: { origin: string; path: string; shown: string; user: string },
): Error {
  const { origin, path, shown, user } = about;
  const { exception, message } = remoteException(body);
  const said = exception === '' ? `HTTP ${status}` : `${exception}: ${excerpt(message)}`;
  // The server repeats the path, and words in a file's name must not decide the class.
  const cause = `${exception} ${path === '/' ? message : message.replaceAll(path, '')}`;
  if (/^(FileNotFound|ParentNotDirectory)/.test(exception) || cause.includes('is not a directory')) {
    return new NotFoundError(`${shown} does not exist. Correct path, or put the file back.`);
  }
  if (exception !== 'AccessControlException') {
    if (/StandbyException|ObserverRetryOnActive/.test(cause)) return new RetriableError(`${origin} is on standby`);
    if (/safe ?mode/i.test(cause)) return new RetriableError(`${origin} is in safe mode`);
  }
  if (status === 401 || /^(AccessControl|Security|Authorization)/.test(exception) || (status === 403 && !exception)) {
    return new FatalError(
      `${shown}: HDFS refuses the user ${user} (${said}). Set hdfs.user to one who has access to it` +
        (status === 401 ? '; Kerberos is not supported.' : ', or change its permissions.'),
    );
  }
  if (status === 400 && exception !== '') {
    return new BadRequestError(`${shown}: HDFS does not accept the request (${said}). Check path and hdfs.user.`);
  }
  if (OUTAGE.test(cause) || (exception === '' && (status >= 500 || status === 408 || status === 429))) {
    return new RetriableError(`${origin} answered ${said}`);
  }
  if (exception === '') return notWebHdfs(origin, said);
  return new FatalError(`${shown}: ${origin} answered ${said}. See that server's log.`);
}

function remoteException(body: string): { exception: string; message: string } {
  try {
    const { exception, message } = (JSON.parse(body) as { RemoteException: Record<string, unknown> }).RemoteException;
    return {
      exception: typeof exception === 'string' ? excerpt(exception) : '',
      message: typeof message === 'string' ? message.split('\n', 1)[0] : '',
    };
  } catch {
    return { exception: '', message: '' };
  }
}
