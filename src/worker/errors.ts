import { ConnectError } from '../api/index.ts';

/** A request names something that the cluster does not have. */
export class NotFoundError extends ConnectError {}

/** A request is sound, but cannot be met as things stand. */
export class ConflictError extends ConnectError {}
