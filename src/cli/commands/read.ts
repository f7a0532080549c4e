import { detectType, fileSource, guessType, jsonLines } from '../../../connectors/file-source/index.ts';
import { Problems, settings as s } from '../../api/index.ts';
import { Block } from '../../job/block.ts';
import { parseHocon } from '../../job/hocon/index.ts';
import { type Command, Exit } from '../command.ts';

const typeSettings = { 'type.source': s.optional(s.oneOf(...fileSource.types), 'The format of the file.') };

export const read: Command = {
  name: 'read',
  operand: 'FILE',
  doc: "Prints a file's rows as JSON lines, with no job, Kafka or graph. Takes file settings by --set.",
  flags: {},
  async run({ operand, overrides, terminal, signal }) {
    const problems: Error[] = [];
    const { env } = process;
    const root = parseHocon('', '--set', { env, overrides: [`path=${JSON.stringify(operand)}`, ...overrides] });
    const block = new Block(root, 'a file', env, problems);
    const declared = [typeSettings, fileSource.jobSettings, fileSource.entrySettings];
    block.allowOnly(
      declared.flatMap((own) => Object.keys(own)),
      { ignored: /^$/, refused: new Map() },
    );
    const named = block.read(typeSettings)?.['type.source'] ?? guessType(operand);
    const [job, entry] = [block.read(fileSource.jobSettings), block.read(fileSource.entrySettings)];
    if (job === undefined || entry === undefined || problems.length > 0) throw new Problems(problems);
    const context = { log: terminal, directory: process.cwd() };
    const type = named ?? (await detectType({ job, entry }, context, signal));
    let status: number = Exit.done;
    for await (const { text, unreadable } of jsonLines({ type, job, entry }, context, signal)) {
      await terminal.stream(text);
      for (const { split, line, error } of unreadable) {
        terminal.error(`${split}:${line}: ${error.message}`);
        status = Exit.rejected;
      }
    }
    return status;
  },
};
