import { ConnectError } from '../api/index.ts';

/** A request names something that the cluster does not have. */
export class NotFoundError extends ConnectError {}

/** A request is valid, but conflicts with the current state of the cluster. */
export class ConflictError extends ConnectError {}
