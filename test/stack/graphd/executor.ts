import { planAdministration } from './administration.ts';
import { planDefinition } from './definitions.ts';
import { planDescription } from './descriptions.ts';
import { executionError, semanticError, syntaxError } from './errors.ts';
import { parse } from './parser.ts';
import type { Context, Session, Step } from './planning.ts';
import { applyPipe, planRead } from './reads.ts';
import type { Settings } from './settings.ts';
import type { Store } from './store.ts';
import type { Statement } from './syntax.ts';
import type { Table } from './values.ts';
import { planWrite } from './writes.ts';

/** A request that has passed validation and has changed nothing yet. */
export interface Plan {
  writes: boolean;
  describes: boolean;
  /** Stops at the first statement that fails, leaving the earlier ones applied. Gives the last one's table. */
  run(): Table | undefined;
  /** Applies the first half of the writes, as a request does when storage fails under it. */
  runInPart(): void;
}

const isWrite = ({ kind }: Statement) => kind === 'insert' || kind === 'update' || kind === 'delete';
const isDescribe = ({ kind }: Statement) => kind === 'describeSpace' || kind === 'describeSchema';

/** Validates every statement before any of them runs, as the server does. Throws a `ServerError`. */
export function planRequest(store: Store, session: Session, settings: Settings, source: string): Plan {
  const { maxRequestBytes, maxStatements, maxPlanDepth, schemaDelayMs, timeZoneOffsetSeconds: zone } = settings;
  if (source.length > maxRequestBytes) {
    throw syntaxError(`Query is too large (${source.length} > ${maxRequestBytes}).`);
  }
  const { explain, statements } = parse(source);
  if (statements.length > maxStatements) {
    throw semanticError('The maximum number of statements allowed has been exceeded');
  }
  const context: Context = { store, session, space: session.space, zone, schemaDelayMs, version: settings.version };
  const planned = statements.map(({ statement, pipes }) => ({
    step: planStatement(context, statement),
    pipes,
    writes: isWrite(statement),
    describes: isDescribe(statement),
  }));
  const depth = planned.reduce((sum, { step, pipes }) => sum + step.depth + pipes.length, 1);
  if (depth > maxPlanDepth) {
    throw executionError(
      `Error found in optimization stage: The depth of plan tree has exceeded the max ${maxPlanDepth} level`,
    );
  }

  const toRun = explain ? [] : planned;
  const writes = toRun.filter((item) => item.writes);
  return {
    writes: writes.length > 0,
    describes: toRun.some((item) => item.describes),
    run() {
      let last;
      for (const { step, pipes } of toRun) {
        const table = step.run(false);
        last = table ? pipes.reduce(applyPipe, table) : undefined;
      }
      return last;
    },
    runInPart() {
      const interrupted = writes[Math.ceil(writes.length / 2) - 1];
      for (const item of toRun.slice(0, toRun.indexOf(interrupted) + 1)) item.step.run(item === interrupted);
    },
  };
}

function planStatement(context: Context, statement: Statement): Step {
  switch (statement.kind) {
    case 'insert':
    case 'update':
    case 'delete':
      return planWrite(context, statement);
    case 'yield':
    case 'fetch':
    case 'go':
    case 'lookup':
      return planRead(context, statement);
    case 'showSpaces':
    case 'showCharset':
    case 'showHosts':
    case 'showJobs':
    case 'showSchemas':
    case 'showIndexes':
    case 'showCreate':
    case 'describeSpace':
    case 'describeSchema':
      return planDescription(context, statement);
    case 'use':
    case 'createSpace':
    case 'dropSpace':
    case 'createUser':
    case 'dropUser':
    case 'grant':
      return planAdministration(context, statement);
    default:
      return planDefinition(context, statement);
  }
}
