// https://docs.confluent.io/platform/current/schema-registry/develop/api.html
import { BadRecordError, type Context, FatalError, type Json, PassingError, Patience, quote } from '../../api/index.ts';
import type { RowSchema } from '../avro-schema.ts';
import type { SchemaStore } from '../schema-store.ts';
import { type Answer, parsedJson, RegistryHttp } from './http.ts';
import { withReferences } from './references.ts';
import type { RegistryConfig } from './settings.ts';

/** The registry's own codes for a subject, a version and a schema that it does not have. */
const NOT_FOUND: readonly unknown[] = [40401, 40402, 40403];
const MOST_CONFLICTS = 6;
const MAX_REFERENCES = 200;

type Fields = Readonly<Record<string, Json | undefined>>;

/** The Confluent wire format: a zero, then the id that a schema registry gave the schema. */
export class RegistrySchemaStore implements SchemaStore {
  readonly magic = 0;
  readonly prefixLength = 5;
  readonly #http: RegistryHttp;
  readonly #patience: Patience;

  constructor(url: string, config: RegistryConfig, { log }: Context) {
    this.#http = new RegistryHttp(url, config);
    this.#patience = new Patience('the schema registry', log);
  }

  /** Tries the connection and the credentials once. */
  async probe(signal: AbortSignal): Promise<void> {
    // Any user may list subjects, and the prefix keeps the list short.
    const answer = await this.#http.ask('/subjects?subjectPrefix=nebula-connect', undefined, signal);
    if (answer.status !== 200 || !Array.isArray(answer.body)) throw this.#http.failure(answer, 'list its subjects');
  }

  register(topic: string, schema: RowSchema, signal: AbortSignal): Promise<Buffer> {
    const subject = `${topic}-value`;
    const target = `/subjects/${encodeURIComponent(subject)}`;
    const content = { schema: JSON.stringify(schema) };
    let conflicts = 0;
    return this.#patience.persist(async () => {
      // Looking first lets a user who may only read go on with a schema that is there.
      let answer = await this.#http.ask(target, content, signal);
      if (answer.status === 404) answer = await this.#http.ask(`${target}/versions`, content, signal);
      const { id } = fieldsOf(answer.body);
      if (answer.status === 200 && typeof id === 'number' && id === id >>> 0) {
        const prefix = Buffer.alloc(this.prefixLength);
        prefix.writeUInt32BE(id, 1);
        return prefix;
      }
      const failure = this.#http.failure(answer, `register a schema under ${subject}`);
      if (answer.status !== 409) throw failure;
      // Apicurio gives the same answer to one of several tasks that register a new subject at once.
      if (++conflicts < MOST_CONFLICTS) throw new PassingError(failure.message);
      throw new FatalError(
        `${failure.message} A column's type has changed: relax that subject's compatibility level, or give the entry another topic.`,
      );
    }, signal);
  }

  async lookUp(prefix: Buffer, signal: AbortSignal): Promise<Json> {
    const id = prefix.readUInt32BE(1);
    const referenced: Json[] = [];
    const asked = new Set<string>();
    const resolve = async (target: string, what: string): Promise<Json> => {
      const { schema, schemaType, references } = await this.#fetch(target, what, signal);
      if (typeof schemaType === 'string' && schemaType !== 'AVRO')
        throw unusable(`${what} is ${quote(schemaType)}, not Avro`);
      for (const reference of Array.isArray(references) ? (references as Json[]) : []) {
        const { subject, version } = fieldsOf(reference);
        if (typeof subject !== 'string' || typeof version !== 'number')
          throw unusable(`${what} has a reference to nothing`);
        // A version that was deleted softly still serves the schemas that refer to it.
        const next = `/subjects/${encodeURIComponent(subject.toWellFormed())}/versions/${version}?deleted=true`;
        if (asked.has(next)) continue;
        if (asked.add(next).size > MAX_REFERENCES)
          throw unusable(`schema ${id} refers to more than ${MAX_REFERENCES} others`);
        referenced.push(await resolve(next, `version ${version} of subject ${quote(subject)}`));
      }
      const json = parsedJson(schema as string);
      if (json === undefined) throw unusable(`${what} is not JSON`);
      return json;
    };
    // Ids are signed, and a registry answers for a larger one as it does for a wrong URL.
    if (id > 0x7fffffff) throw notFound(`schema ${id}`);
    const schema = await resolve(`/schemas/ids/${id}`, `schema ${id}`);
    return withReferences(referenced, schema);
  }

  close(): void {
    this.#http.close();
  }

  #fetch(target: string, what: string, signal: AbortSignal): Promise<Fields> {
    return this.#patience.persist(async () => {
      const answer: Answer = await this.#http.ask(target, undefined, signal);
      const fields = fieldsOf(answer.body);
      if (answer.status === 200 && typeof fields.schema === 'string') return fields;
      if (answer.status === 404 && NOT_FOUND.includes(fields.error_code)) throw notFound(what);
      throw this.#http.failure(answer, `get ${what}`);
    }, signal);
  }
}

function fieldsOf(json: Json | undefined): Fields {
  return typeof json === 'object' && json !== null ? (json as Fields) : {};
}

function notFound(what: string): BadRecordError {
  return new BadRecordError(
    'unknown schema',
    `the schema registry does not have ${what}. Check that kafka.schemaRegistry.url is the one that its producer used.`,
  );
}

function unusable(cause: string): BadRecordError {
  return new BadRecordError('unusable schema', `in the schema registry, ${cause}. Check what wrote the record.`);
}
