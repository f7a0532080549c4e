// The parts of kafkajs 2.2.4 that this folder uses. They are not its public API, so its version is pinned.

declare module 'kafkajs/src/network/connectionPool.js' {
  export interface Exchange {
    request: { apiKey: number; apiVersion: number; apiName: string; encode(): Promise<unknown> };
    response: { decode(payload: Buffer): unknown; parse(decoded: unknown): unknown };
    requestTimeout?: number;
  }
  export interface Connection {
    requestQueue: { pending: unknown[]; scheduleCheckPendingRequests(): void; destroy(): void };
    /** The size of the answer that is being received. */
    bytesNeeded: number;
    /** In milliseconds, or 0 if the login does not expire. */
    sessionLifetime: { toNumber(): number };
    authenticatedAt: unknown;
    authenticate(): Promise<void>;
    bytesBuffered: number;
    chunks: Buffer[];
    processData(chunk: Buffer): void;
    rejectRequests(error: Error): void;
  }
  export default class ConnectionPool {
    constructor(options: Record<string, unknown>);
    pool: Connection[];
    getConnection(index: number): Promise<Connection>;
    send(exchange: Exchange): Promise<unknown>;
  }
}

declare module 'kafkajs/src/broker/index.js' {
  import type ConnectionPool from 'kafkajs/src/network/connectionPool.js';
  import type { Exchange } from 'kafkajs/src/network/connectionPool.js';
  export default class Broker {
    constructor(options: { connectionPool: ConnectionPool; logger: unknown });
    /** The supported versions of each request, by API key. They are available once connected. */
    versions: Record<number, { minVersion: number; maxVersion: number } | undefined>;
    connect(): Promise<void>;
    lookupRequest(apiKey: number, definition: unknown): (fields: object) => Exchange;
  }
}

declare module 'kafkajs/src/protocol/requests/index.js' {
  export const requests: Record<string, unknown>;
}

declare module 'kafkajs/src/protocol/requests/apiKeys.js' {
  const apiKeys: Record<string, number>;
  export default apiKeys;
}

declare module 'kafkajs/src/protocol/encoder.js' {
  export default class Encoder {
    constructor(capacity?: number);
    readonly buffer: Buffer;
    writeInt8(value: number): this;
    writeInt16(value: number): this;
    writeInt32(value: number): this;
    writeInt64(value: number): this;
    writeString(value: string | null): this;
    writeBytes(value: Buffer): this;
    writeBuffer(value: Buffer): this;
    writeUVarInt(value: number): this;
    writeUVarIntString(value: string): this;
  }
}

declare module 'kafkajs/src/protocol/error.js' {
  export const errorCodes: { type: string; code: number; retriable: boolean; message: string }[];
}

declare module 'kafkajs/src/consumer/assignerProtocol.js' {
  import type { AssignerProtocol } from 'kafkajs';
  const protocol: typeof AssignerProtocol;
  export default protocol;
}
