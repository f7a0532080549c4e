import path from 'node:path';
import { exportSpace, ROW_FORMATS, scanSettings } from '../../../connectors/nebula-export/index.ts';
import { JobError, Problems } from '../../api/index.ts';
import { count, listed } from '../../text/index.ts';
import { Block } from '../../job/block.ts';
import { readJob } from '../../job/load.ts';
import { type Command, Exit } from '../command.ts';
import { table } from '../table.ts';

export const exportCommand: Command = {
  name: 'export',
  operand: 'JOB FOLDER',
  doc: "Writes the DDL and the rows of the job's space to a folder, with a job that loads them. Needs no Kafka.",
  flags: {
    format: { value: 'FORMAT', doc: 'json, the default, writes JSON lines. The other is csv.' },
    json: { doc: 'Prints the counts as one JSON object.' },
  },
  async run({ operands: [file, folder], overrides, flags, terminal, signal }) {
    const format = ROW_FORMATS.find((own) => own === (flags.format ?? 'json'));
    if (format === undefined) throw new JobError(`--format takes one of ${listed(ROW_FORMATS)}.`);
    const problems: Error[] = [];
    const tree = readJob(file, { overrides, env: process.env });
    const config = new Block(tree, 'the job', process.env, problems, path.dirname(path.resolve(file))).read(
      scanSettings,
    );
    if (config === undefined) throw new Problems(problems);
    const { job, counts } = await exportSpace(config, { folder: path.resolve(folder), format }, terminal, signal);
    const rows = [...counts.values()].reduce((sum, own) => sum + own, 0);
    if (flags.json) terminal.printJson({ job, rows, counts: Object.fromEntries(counts) });
    else {
      terminal.print(table(['', 'rows'], [...counts]));
      terminal.print(
        `Exported ${count(rows, 'row')}. To load them, give ${job} to "schema --apply" and then to "run".`,
      );
    }
    return Exit.done;
  },
};
