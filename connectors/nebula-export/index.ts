import type { Logger } from '../../src/api/index.ts';
import { Graph } from '../shared/nebula/graph.ts';
import { type Scanned, Scanner } from '../shared/nebula/scan/scanner.ts';
import { type ScanConfig, scanSettings } from '../shared/nebula/scan/settings.ts';
import { GraphScan } from '../shared/nebula/scan/target-scan.ts';
import { spaceDdl } from './ddl.ts';
import { ExportFolder } from './folder.ts';
import type { RowFormat } from './row-files.ts';

export { scanSettings } from '../shared/nebula/scan/settings.ts';
export { ExportFolder } from './folder.ts';
export { ROW_FORMATS } from './row-files.ts';

/**
 * Writes a space's DDL and rows to a folder. Returns the path of the job that loads them, and the row count of each tag
 * and edge type.
 */
export async function exportSpace(
  config: ScanConfig,
  { folder, format }: { folder: string; format: RowFormat },
  log: Logger,
  signal: AbortSignal,
): Promise<{ job: string; counts: ReadonlyMap<string, number> }> {
  const graph = new Graph(config, log);
  try {
    await graph.connect(signal);
    const scanner = await Scanner.open(graph, config, signal);
    const all: Scanned[] = [];
    for (const kind of ['tag', 'edge'] as const) {
      for (const name of await scanner.names(kind, signal))
        all.push(await scanner.describe(kind, name, 'export', signal));
    }
    if (all.length > 0) await scanner.probe(all[0].selection, signal);
    const statements = await spaceDdl(scanner, all, log, signal);
    const files = await ExportFolder.open(folder, { format, origin: { declared: scanSettings, values: config } }, log);
    await files.addSchema(statements);
    for (const scan of all.map((scanned) => new GraphScan(scanner, scanned)))
      await files.add(scan, () => scan.batches(signal));
    return { job: await files.finish(), counts: files.counts };
  } finally {
    await graph.close();
  }
}
