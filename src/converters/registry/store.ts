// https://docs.confluent.io/platform/current/schema-registry/develop/api.html
import { BadRecordError, type Context, FatalError, type Json, RetriableError } from '../../api/index.ts';
import { quote } from '../../text/index.ts';
import { Retrier } from '../../timers/index.ts';
import type { RowSchema } from '../../formats/avro/schema.ts';
import { type SchemaStore, TextSchema } from '../schema-store.ts';
import { type Answer, type Call, parsedJson, RegistryClient } from './client.ts';
import { withReferences } from './references.ts';
import type { RegistryConfig } from './settings.ts';

/** The registry's own codes for a subject, a version and a schema that it does not have. */
const NOT_FOUND: readonly unknown[] = [40401, 40402, 40403];
const FORBIDDEN = 403;
const MOST_CONFLICTS = 6;
const MAX_REFERENCES = 200;

type Fields = Readonly<Record<string, Json | undefined>>;

/** The Confluent wire format: a zero, then the id that a schema registry gave the schema. */
export class RegistrySchemaStore implements SchemaStore {
  readonly magic = 0;
  readonly prefixLength = 5;
  readonly #client: RegistryClient;
  readonly #retrier: Retrier;

  constructor(url: string, config: RegistryConfig, { log }: Context) {
    this.#client = new RegistryClient(url, config);
    this.#retrier = new Retrier('the schema registry', log);
  }

  /** Tries the connection and the credentials once. */
  async probe(signal: AbortSignal): Promise<void> {
    // The prefix keeps the list short. A user who may not list subjects has still been authenticated.
    const list: Call = (api, options) => api.Subject.all({ subjectPrefix: 'nebula-connect', ...options });
    const answer = await this.#client.ask(list, signal);
    if (answer.status === FORBIDDEN || (answer.status === 200 && Array.isArray(answer.body))) return;
    throw this.#client.failure(answer, 'list its subjects');
  }

  register(topic: string, schema: RowSchema, signal: AbortSignal): Promise<Buffer> {
    const subject = `${topic}-value`;
    const request = { subject, body: { schema: JSON.stringify(schema) } };
    let conflicts = 0;
    return this.#retrier.retry(async () => {
      // The look-up comes first, so that a user who may only read can use a schema that is already registered.
      let answer = await this.#client.ask((api, options) => api.Subject.registered({ ...request, ...options }), signal);
      if (answer.status === 404)
        answer = await this.#client.ask((api, options) => api.Subject.register({ ...request, ...options }), signal);
      const { id } = fieldsOf(answer.body);
      if (answer.status === 200 && typeof id === 'number' && id === id >>> 0) {
        const prefix = Buffer.alloc(this.prefixLength);
        prefix.writeUInt32BE(id, 1);
        return prefix;
      }
      const failure = this.#client.failure(answer, `register a schema under ${subject}`);
      if (answer.status !== 409) throw failure;
      // Apicurio gives the same answer to one of several tasks that register a new subject at once.
      if (++conflicts < MOST_CONFLICTS) throw new RetriableError(failure.message);
      throw new FatalError(
        `${failure.message} A column's type has changed: relax that subject's compatibility level, or give the entry another topic.`,
      );
    }, signal);
  }

  async lookUp(prefix: Buffer, signal: AbortSignal, subject?: string): Promise<Json | TextSchema> {
    const id = prefix.readUInt32BE(1);
    // Ids are signed, and a registry answers for a larger one as it does for a wrong URL.
    if (id > 0x7fffffff) throw notFound(`schema ${id}`);
    // The subject selects the id's context, and rights are granted on it. But a producer may have used another subject.
    const calls = [...new Set([subject, undefined])].map(
      (own): Call =>
        (api, options) =>
          api.Schema.find({ id, subject: own, ...options }),
    );
    const found = await this.#fetch(calls, `schema ${id}`, signal);
    const { schema, schemaType = 'AVRO' } = found;
    if (schemaType === 'JSON') return new TextSchema(schemaType, schema, []);
    if (schemaType !== 'AVRO' && schemaType !== 'PROTOBUF') {
      throw unusable(`schema ${id} is ${JSON.stringify(schemaType)}, not Avro, Protobuf or JSON Schema`);
    }
    const references = await this.#references(found, `schema ${id}`, new Set(), signal);
    if (schemaType === 'PROTOBUF') return new TextSchema(schemaType, schema, references);
    const parsed = [schema, ...references].map(parsedJson);
    if (parsed.includes(undefined)) throw unusable(`schema ${id}, or one that it refers to, is not JSON`);
    return withReferences(parsed.slice(1) as Json[], parsed[0] as Json);
  }

  close(): void {
    this.#client.close();
  }

  /** Fetches the schemas that `owner` refers to, except those in `asked`. Each comes after its own references. */
  async #references(owner: Fields, what: string, asked: Set<string>, signal: AbortSignal): Promise<string[]> {
    const context = (typeof owner.subject === 'string' && /^:\.[^:]+:/.exec(owner.subject)?.[0]) || '';
    const texts: string[] = [];
    for (const reference of Array.isArray(owner.references) ? (owner.references as Json[]) : []) {
      const { subject: name, version } = fieldsOf(reference);
      if (typeof name !== 'string' || typeof version !== 'number') throw unusable(`${what} has a reference to nothing`);
      const subject = (name.startsWith(':.') ? name : context + name).toWellFormed();
      const next = `version ${version} of subject ${quote(subject)}`;
      if (asked.has(`${version} ${subject}`)) continue;
      if (asked.add(`${version} ${subject}`).size > MAX_REFERENCES)
        throw unusable(`a schema refers to more than ${MAX_REFERENCES} others`);
      // A version that was deleted softly still serves the schemas that refer to it.
      const call: Call = (api, options) => api.Subject.version({ subject, version, deleted: true, ...options });
      const found = await this.#fetch([call], next, signal);
      texts.push(...(await this.#references(found, next, asked, signal)), found.schema);
    }
    return texts;
  }

  /** Tries the calls in order, until the registry has the schema and allows us to read it. */
  #fetch(calls: readonly Call[], what: string, signal: AbortSignal): Promise<Fields & { schema: string }> {
    return this.#retrier.retry(async () => {
      const answers: Answer[] = [];
      for (const call of calls) {
        const answer = await this.#client.ask(call, signal);
        const fields = fieldsOf(answer.body);
        if (answer.status === 200 && typeof fields.schema === 'string') return { ...fields, schema: fields.schema };
        const isMissing = answer.status === 404 && NOT_FOUND.includes(fields.error_code);
        if (!isMissing && answer.status !== FORBIDDEN) throw this.#client.failure(answer, `get ${what}`);
        answers.push(answer);
      }
      const refusal = answers.find(({ status }) => status === FORBIDDEN);
      throw refusal ? this.#client.failure(refusal, `get ${what}`) : notFound(what);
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
