import { connectors } from '../../../connectors/index.ts';
import manifest from '../../../package.json' with { type: 'json' };
import { JobError, settings } from '../../api/index.ts';
import { Access } from '../../job/access.ts';
import { isWorkersKey, Plugins } from '../../job/connect/plugins.ts';
import { type SplitJob, splitJob } from '../../job/connect/submit.ts';
import { jobText } from '../../job/load.ts';
import { serve } from '../../server/serve.ts';
import { JsonLog, ROOT } from '../../worker/log.ts';
import { isWorkerOverride, readWorkerConfig, type WorkerConfig } from '../../worker/settings.ts';
import { WorkerContext } from '../../worker/worker-context.ts';
import { type Command, Exit } from '../command.ts';
import { exitStatusOf, messagesOf } from '../failure.ts';
import { withServices } from '../open-job.ts';

export const worker: Command = {
  name: 'worker',
  operand: '[JOB...]',
  doc: "Runs as a service with Kafka Connect's REST API, in a cluster with other workers. It submits the jobs given.",
  flags: {},
  async run({ operands, overrides, signal }) {
    const { env } = process;
    const log = new JsonLog((line) => process.stderr.write(line));
    try {
      const own = overrides.filter((argument) => operands.length === 0 || isWorkerOverride(argument));
      const plugins = new Plugins(connectors);
      const forJobs = overrides.filter((argument) => !own.includes(argument));
      const jobs = operands.map((file) =>
        splitJob({ ...jobText(file), overrides: forJobs }, plugins, Access.full(env)),
      );
      const isSet = env.KAFKA_BROKERS !== undefined || own.some((argument) => argument.startsWith('kafka.brokers='));
      const config = withKafkaOf(jobs, readWorkerConfig(own, env), isSet, log);
      log.levels.set(ROOT, { level: config['log.level'], at: null });
      for (const warning of jobs.flatMap(({ warnings }) => warnings)) log.warn(warning);
      await serve(new WorkerContext({ config, plugins, env, log, withServices }), jobs, manifest.version, signal);
      return Exit.done;
    } catch (error) {
      for (const message of messagesOf(error)) log.error(message);
      return exitStatusOf(error);
    }
  },
};

/** If the worker's own settings name no brokers, it takes the Kafka settings of the first job that has any. */
function withKafkaOf(jobs: readonly SplitJob[], config: WorkerConfig, isSet: boolean, log: JsonLog): WorkerConfig {
  const names = jobs.map(({ plan }) => plan.name);
  const duplicate = names.find((name, at) => names.indexOf(name) !== at);
  if (duplicate !== undefined)
    throw new JobError(`Two of the jobs are named ${duplicate}. Give each a name of its own.`);
  const naming = jobs.filter(({ hasKafkaSettings }) => hasKafkaSettings).map(({ plan }) => plan);
  const connection = Object.entries(naming.at(0)?.config ?? {}).filter(
    ([key, value]) => isWorkersKey(key) && value !== undefined,
  );
  const chosen = isSet ? config : { ...config, ...Object.fromEntries(connection) };
  const brokers = (of: Pick<WorkerConfig, 'kafka.brokers'>): string =>
    of['kafka.brokers'].map(settings.showAddress).join();
  for (const plan of naming.filter((own) => brokers(own.config) !== brokers(chosen))) {
    log.warn(`Job ${plan.name} names other brokers, but its connectors use the worker's: ${brokers(chosen)}.`);
  }
  return chosen;
}
