export const Code = {
  succeeded: 0,
  badLogin: -1001,
  invalidSession: -1002,
  syntax: -1004,
  execution: -1005,
  empty: -1006,
  permission: -1008,
  semantic: -1009,
} as const;

/** Begins the message for whatever the stand-in does not imitate. */
export const OUTSIDE_SUBSET = "OUTSIDE THE GRAPHD STAND-IN'S SUBSET";

/** An error that goes to the client as an answer's code and message. */
export class ServerError extends Error {
  readonly code: number;

  constructor(code: number, message: string) {
    super(message);
    this.code = code;
  }
}

export const syntaxError = (text: string) => new ServerError(Code.syntax, `SyntaxError: ${text}`);
export const semanticError = (text: string) => new ServerError(Code.semantic, `SemanticError: ${text}`);
export const permissionError = (text: string) => new ServerError(Code.permission, `PermissionError: ${text}`);
export const executionError = (text: string) => new ServerError(Code.execution, text);
export const storageError = (text: string) => executionError(`Storage Error: ${text}`);

/** Not a syntax error, which a client could take for one bad record and carry on. */
export const outsideSubset = (what: string) =>
  executionError(`${OUTSIDE_SUBSET}: ${what}. A real server may accept or refuse this; see test/stack/graphd.`);

/** What storaged says about bad data. */
export const BadData = {
  wrongType: 'The data type does not meet the requirements. Use the correct type of data.',
  outOfRange: 'Out of range value.',
  notNullable: 'The not null field cannot be null.',
  noDefault: "The not null field doesn't have a default value.",
  invalidId: 'The VID must be a 64-bit integer or a string fitting space vertex id length limit.',
  invalidData: 'Invalid data, may be wrong value type.',
  invalidField: 'Invalid field value: may be the filed is not NULL or without default value or wrong schema.',
  notFound: 'Vertex or edge not found.',
} as const;
