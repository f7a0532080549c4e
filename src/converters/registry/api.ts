// The REST calls of @kafkajs/confluent-schema-registry. Its own look-ups and codecs are not used: they change a subject's
// compatibility level, round 64-bit integers, and cannot ask for a schema within a subject.
import type http from 'node:http';
import { createRequire } from 'node:module';
import type {
  SchemaRegistryAPIClient,
  SchemaRegistryAPIClientArgs,
} from '@kafkajs/confluent-schema-registry/dist/api/index.js';
import type * as Mappersmith from 'mappersmith';

const MAX_ANSWER_BYTES = 8 * 1024 * 1024;

export type RegistryApi = SchemaRegistryAPIClient;
export type RegistryResponse = Pick<Mappersmith.Response, 'status' | 'rawData' | 'error'>;

export class AnswerTooLargeError extends Error {}

/** The parts of mappersmith's transport for Node that are extended here. */
interface HttpGateway {
  call(): Promise<RegistryResponse>;
  onResponse(response: http.IncomingMessage, ...rest: unknown[]): void;
  onError(error: Error): void;
}

/** Every call resolves with its response, whatever the status. If there was none, `error()` has the cause. */
export function openApi(options: Pick<SchemaRegistryAPIClientArgs, 'host' | 'auth' | 'agent'>): RegistryApi {
  // Only a job that has a registry loads the library.
  const load = createRequire(import.meta.url);
  const { HTTP } = load('mappersmith/gateway/http') as { HTTP: new () => HttpGateway };
  class Gateway extends HTTP {
    /** The library would turn a failure into an error that has lost both the registry's error code and the cause. */
    override call(): Promise<RegistryResponse> {
      return super.call().catch((response: RegistryResponse) => response);
    }

    /** By itself it takes an answer of any size, and waits for ever for one that is cut short. */
    override onResponse(response: http.IncomingMessage, ...rest: unknown[]): void {
      let size = 0;
      super.onResponse(response, ...rest);
      response.on('error', (error) => this.onError(error));
      response.on('data', (chunk: string) => {
        if ((size += Buffer.byteLength(chunk)) > MAX_ANSWER_BYTES) response.destroy(new AnswerTooLargeError());
      });
    }
  }
  Object.assign((load('mappersmith') as typeof Mappersmith).configs, { gateway: Gateway });
  const library = load('@kafkajs/confluent-schema-registry/dist/api/index.js') as {
    default: (args: SchemaRegistryAPIClientArgs) => RegistryApi;
  };
  return library.default({ ...options, clientId: 'nebula-connect', retry: { retries: 0 } });
}
