// Other loaders, on our CSV file, with our batch size and concurrency. All three leave hashing the course's name to the
// server, so they do a little less than we do.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { build } from 'esbuild';
import { actionEntry, actionsCsv, fileSource, PROPERTIES } from './inputs.ts';
import { BATCH, CONCURRENCY, type Rig, type Sample } from './rig.ts';
import type { StockJob } from './stock-pipeline.ts';

export async function stock(rig: Rig, rows: number): Promise<Sample> {
  const file = await actionsCsv(rows);
  return rig.withJob(async ({ name: topic, folder }) => {
    // Compiled first, so that it does not pay for a TypeScript loader.
    const outfile = join(folder, 'stock.mjs');
    const entryPoints = [join(import.meta.dirname, 'stock-pipeline.ts')];
    await build({ entryPoints, outfile, bundle: true, packages: 'external', platform: 'node', format: 'esm' });
    await rig.createTopic(topic);
    const { space, endpoint } = rig;
    const job: StockJob = { file, rows, topic, partitions: CONCURRENCY, batch: BATCH, graph: endpoint.address, space };
    return rig.load(rows, [process.execPath, outfile, JSON.stringify(job)]);
  });
}

export async function importer(rig: Rig, rows: number, program: string): Promise<Sample> {
  const edge = {
    name: 'action',
    src: { id: { type: 'INT', index: 1 } },
    dst: { id: { type: 'INT', index: 2, function: 'hash' } },
    rank: { index: 0 },
    props: PROPERTIES.map((property) => ({ ...property, type: property.type.toUpperCase() })),
  };
  const login = { address: rig.endpoint.address, user: 'root', password: 'nebula' };
  const config = {
    client: { version: 'v3', ...login, concurrencyPerAddress: CONCURRENCY },
    manager: { spaceName: rig.space, batch: BATCH },
    log: { level: 'WARN', console: true },
    sources: [{ path: await actionsCsv(rows), edges: [edge] }],
  };
  return rig.withJob(({ folder }) => {
    // JSON is YAML.
    writeFileSync(join(folder, 'importer.yaml'), JSON.stringify(config));
    return rig.load(rows, [program, '--config', join(folder, 'importer.yaml')], { cwd: folder });
  });
}

export interface ExchangeSetup {
  jar: string;
  sparkHome: string;
  /** A real metad that has the endpoint's space, since Exchange reads schemas from there. */
  meta: string;
}

/** Each of Spark's threads writes one split of the file. There is no `partition`, which would add a shuffle. */
export async function exchange(rig: Rig, rows: number, { jar, sparkHome, meta }: ExchangeSetup): Promise<Sample> {
  const source = fileSource('csv', pathToFileURL(await actionsCsv(rows)).href);
  return rig.withJob(({ folder }) => {
    const config = join(folder, 'exchange.conf');
    writeFileSync(
      config,
      `spark { app.name: bench }
      nebula {
        address { graph: ["${rig.endpoint.address}"], meta: ["${meta}"] }
        user: root, pswd: nebula, space: ${rig.space}
        connection.timeout: 60000, execution.retry: 3, rate { limit: 1000000, timeout: 1000 }
        error { max: 0, output: "${pathToFileURL(join(folder, 'errors'))}" }
      }
      ${actionEntry(`${source}, type.sink: client, separator: ",", header: false`, false)}`,
    );
    const settings = ['driver.host=127.0.0.1', 'driver.bindAddress=127.0.0.1', 'ui.enabled=false'];
    const command = [
      join(sparkHome, 'bin/spark-submit'),
      ...['--master', `local[${CONCURRENCY}]`, '--class', 'com.vesoft.nebula.exchange.Exchange'],
      ...settings.flatMap((setting) => ['--conf', `spark.${setting}`]),
      ...[jar, '-c', config],
    ];
    const env = {
      ...process.env,
      SPARK_HOME: sparkHome,
      SPARK_LOCAL_IP: '127.0.0.1',
      SPARK_LOCAL_HOSTNAME: 'localhost',
    };
    return rig.load(rows, command, { cwd: folder, env });
  });
}
