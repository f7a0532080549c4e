import path from 'node:path';
import { JobError, messageOf, Problems } from '../../api/index.ts';
import type { Plan } from '../../runtime/plan.ts';
import type { Access } from '../access.ts';
import { compileJob } from '../compile.ts';
import { lookUpPaths, parseAnyDialect, refuseWhatWeLack, Remarks } from '../dialects/index.ts';
import type { HoconOptions } from '../hocon/index.ts';
import { resolvePlaceholders } from '../providers.ts';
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
  const remarks = new Remarks();
  const env = Object.fromEntries(Object.keys(access.env).map((name) => [name, `\${env:${name}}`]));
  const tree = parseAnyDialect(job.text, job.file, { ...job, env }, remarks);
  if (job.paths !== undefined) lookUpPaths(tree, job.paths, remarks);
  refuseWhatWeLack(tree, plugins.connectors, remarks);
  if (remarks.problems.length > 0) throw new Problems(remarks.problems);
  const directory = job.directory ?? access.folders?.at(0) ?? process.cwd();
  const redactor = new Redactor();
  try {
    const resolved = resolvePlaceholders(tree, access, directory, (placeholder, text) =>
      redactor.add(text, placeholder),
    );
    const file = path.join(directory, path.basename(job.file));
    const { plan } = compileJob(resolved, file, plugins.connectors, access.env);
    const namesKafka = flatten(tree).some(([key]) => isWorkersKey(key));
    return {
      plan,
      connectors: connectorsOf(tree, plan, plugins, job.directory),
      warnings: remarks.warnings,
      namesKafka,
    };
  } catch (error) {
    if (!(error instanceof JobError || error instanceof Problems)) throw error;
    throw new Problems(new Problems([error]).errors.map((own) => new JobError(redactor.hide(messageOf(own)))));
  }
}
