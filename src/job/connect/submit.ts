import path from 'node:path';
import { JobError, Problems } from '../../api/index.ts';
import type { Plan } from '../../runtime/plan.ts';
import type { Access } from '../access.ts';
import { compileJob } from '../compile.ts';
import { lookUpPaths, parseAnyDialect, refuseWhatWeLack, TranslationNotes } from '../dialects/index.ts';
import type { HoconObject, HoconOptions } from '../hocon/index.ts';
import { resolvePlaceholders } from '../providers.ts';
import { requireFewEntries } from './compile-connector.ts';
import { flatten } from './flat.ts';
import { type ConnectorConfig, connectorsOf } from './job-connectors.ts';
import { isWorkersKey, type Plugins } from './plugins.ts';
import { Redactor } from './secrets.ts';

export interface JobText extends Pick<HoconOptions, 'overrides' | 'readInclude'> {
  readonly text: string;
  /** For messages, and for the job's default name. */
  readonly file: string;
  /** Where relative paths start. Left out, it is wherever each worker starts them. */
  readonly directory?: string;
  /** Exchange's `-p`. */
  readonly paths?: string;
}

export interface SplitJob {
  readonly plan: Plan;
  readonly connectors: readonly ConnectorConfig[];
  readonly warnings: readonly string[];
  /** Whether it says how to reach Kafka, which its connectors do not. */
  readonly namesKafka: boolean;
}

/** A job as connectors. Each `${NAME}` that comes from the environment is kept as `${env:NAME}`, and so is not stored. */
export function splitJob(job: JobText, plugins: Plugins, access: Access): SplitJob {
  const directory = job.directory ?? access.folders?.at(0) ?? process.cwd();
  const redactor = new Redactor();
  const resolve = (tree: HoconObject): HoconObject =>
    resolvePlaceholders(tree, access, directory, (placeholder, text) => redactor.add(text, placeholder));
  try {
    const placeholders = Object.fromEntries(Object.keys(access.env).map((name) => [name, `\${env:${name}}`]));
    const { tree, remarks } = translate(job, placeholders, plugins);
    requireFewEntries(tree, plugins, access);
    const resolved = resolve(tree);
    // The older dialects are translated by their values, and a placeholder has none yet.
    const real = translate(job, access.env, plugins);
    if (real.remarks.problems.length > 0) throw new Problems(real.remarks.problems);
    const [kept, meant] = [resolved, resolve(real.tree)].map((own) => new Map(flatten(own)));
    const differing = [...meant.keys(), ...kept.keys()].find((key) => kept.get(key) !== meant.get(key));
    if (differing !== undefined || remarks.problems.length > 0) {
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
    const namesKafka = flatten(tree).some(([key]) => isWorkersKey(key));
    return {
      plan,
      connectors: connectorsOf(tree, plan, plugins, job.directory),
      warnings: [...remarks.warnings, ...warnings],
      namesKafka,
    };
  } catch (error) {
    throw redactor.hideIn(error);
  }
}

function translate(
  job: JobText,
  env: NodeJS.ProcessEnv,
  plugins: Plugins,
): { tree: HoconObject; remarks: TranslationNotes } {
  const remarks = new TranslationNotes();
  const tree = parseAnyDialect(job.text, job.file, { ...job, env }, remarks);
  if (job.paths !== undefined) lookUpPaths(tree, job.paths, remarks);
  refuseWhatWeLack(tree, plugins.connectors, remarks);
  return { tree, remarks };
}
