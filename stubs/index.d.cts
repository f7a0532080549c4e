/** Eight big-endian bytes at `offset`. When one is sent, the whole of `buffer` is written. */
export interface Int64 {
  buffer: Buffer;
  offset: number;
}

export interface Value {
  bVal: boolean | null;
  iVal: Int64 | null;
  sVal: string | null;
  [other: string]: unknown;
}

export interface Response {
  error_code: number;
  error_msg: string | null;
}

export interface AuthResponse extends Response {
  session_id: Int64 | null;
  time_zone_offset_seconds: number | null;
}

export interface ExecutionResponse extends Response {
  space_name: string | null;
  data: { column_names: (string | Buffer)[]; rows: { values: Value[] }[] } | null;
}

export type Callback<T> = (error: unknown, result: T) => void;

export class FramedTransport {
  constructor(received?: Buffer, onFlush?: (frame: Buffer) => void);
}

export interface Output {
  write(part: Buffer): void;
  flush(): void;
  setCurrSeqId(sequence: number): void;
}

export class BinaryProtocol {
  constructor(transport: FramedTransport);
  readMessageBegin(): { fname: string; mtype: number; rseqid: number };
}

export class Client {
  constructor(output: Output, protocol: typeof BinaryProtocol);
  authenticate(user: string, password: string, callback: Callback<AuthResponse>): void;
  execute(session: Int64, statement: Buffer, callback: Callback<ExecutionResponse>): void;
  signout(session: Int64, callback: () => void): void;
  recv_authenticate(input: BinaryProtocol, type: number, sequence: number): void;
  recv_execute(input: BinaryProtocol, type: number, sequence: number): void;
}
