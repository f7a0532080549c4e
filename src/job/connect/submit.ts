import path from 'node:path';
import { JobError, Problems } from '../../api/index.ts';
import type { Plan } from '../../runtime/plan.ts';
import type { Access } from '../access.ts';
import { compileJob } from '../compile.ts';
import { lookUpPaths, parseAnyDialect, refuseUnsupported, TranslationNotes } from '../dialects/index.ts';
import type { HoconObject, HoconOptions } from '../hocon/index.ts';
import { resolvePlaceholders } from '../providers.ts';
import { requireFewEntries } from './compile-connector.ts';
import { flatten } from './flat.ts';
import { type ConnectorConfig, connectorsOf } from './job-connectors.ts';
import { isWorkersKey, type Plugins } from './plugins.ts';
import { Redactor } from './secrets.ts';

export interface JobText extends Pick<HoconOptions, 'overrides' | 'readInclude'> {
  readonly text: string;
  /** The file's name, which is used in messages and in the job's default name. */
  readonly file: string;
  /** The base folder for relative paths. If it is left out, each worker uses its own default folder. */
  readonly directory?: string;
  /** Exchange's `-p`. */
  readonly paths?: string;
}

export interface SplitJob {
  readonly plan: Plan;
  readonly connectors: readonly ConnectorConfig[];
  readonly warnings: readonly string[];
  /** Whether the job has Kafka connection settings. They are not passed on to its connectors. */
  readonly hasKafkaSettings: boolean;
}

/**
 * Splits a job into connectors. Each `${NAME}` that comes from the environment is kept as `${env:NAME}`, so its value
 * is not stored.
 */
export function splitJob(job: JobText, plugins: Plugins, access: Access): SplitJob {
  const directory = job.directory ?? access.folders?.at(0) ?? process.cwd();
  const redactor = new Redactor();
  const resolve = (tree: HoconObject): HoconObject =>
    resolvePlaceholders(tree, access, directory, (placeholder, text) => redactor.add(text, placeholder));
  try {
    const placeholders = Object.fromEntries(Object.keys(access.env).map((name) => [name, `\${env:${name}}`]));
    const { tree, notes } = translate(job, placeholders, plugins);
    requireFewEntries(tree, plugins, access);
    const resolved = resolve(tree);
    // The translation of older dialects depends on values, and a placeholder has no value yet. So the job is translated
    // again with the real values, and the two results must be equal.
    const real = translate(job, access.env, plugins);
    if (real.notes.problems.length > 0) throw new Problems(real.notes.problems);
    const [kept, meant] = [resolved, resolve(real.tree)].map((own) => new Map(flatten(own)));
    const differing = [...meant.keys(), ...kept.keys()].find((key) => kept.get(key) !== meant.get(key));
    if (differing !== undefined || notes.problems.length > 0) {
      throw new JobError(
        `${job.file}: ${differing ?? 'a setting'} is worked out from one of Exchange's settings, whose value a worker cannot take ` +
          'from a variable. Write that value out, or use our own setting: see docs/how-to/exchange.md.',
      );
    }
    const { plan, warnings } = compileJob(
      resolved,
      path.join(directory, path.basename(job.file)),
      plugins.connectors,
      access.env,
    );
    const hasKafkaSettings = flatten(tree).some(([key]) => isWorkersKey(key));
    return {
      plan,
      connectors: connectorsOf(tree, plan, plugins, job.directory),
      warnings: [...notes.warnings, ...warnings],
      hasKafkaSettings,
    };
  } catch (error) {
    throw redactor.hideIn(error);
  }
}

function translate(
  job: JobText,
  env: NodeJS.ProcessEnv,
  plugins: Plugins,
): { tree: HoconObject; notes: TranslationNotes } {
  const notes = new TranslationNotes();
  const tree = parseAnyDialect(job.text, job.file, { ...job, env }, notes);
  if (job.paths !== undefined) lookUpPaths(tree, job.paths, notes);
  refuseUnsupported(tree, plugins.connectors, notes);
  return { tree, notes };
}
