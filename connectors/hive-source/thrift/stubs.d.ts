// hive-driver ships its generated stubs without types.
declare module 'hive-driver/thrift/gen-nodejs/TCLIService.js' {
  type Call = (request: object, callback: (error: unknown, answer: unknown) => void) => void;
  type Receive = (input: object, messageType: number, sequence: number) => void;
  type Method =
    | 'OpenSession'
    | 'CloseSession'
    | 'ExecuteStatement'
    | 'GetOperationStatus'
    | 'GetResultSetMetadata'
    | 'FetchResults'
    | 'CancelOperation'
    | 'CloseOperation';
  type Stub = Record<Method, Call> & Record<`recv_${Method}`, Receive>;
  const service: { Client: new <Output>(output: Output, protocol: new (output: Output) => object) => Stub };
  export default service;
  export type { Method, Stub };
}

declare module 'hive-driver/thrift/gen-nodejs/TCLIService_types.js' {
  const types: {
    TTypeId: Record<string, number>;
    TStatus: new () => { read(input: object): void };
  };
  export default types;
}
