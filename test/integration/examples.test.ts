import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { connectors } from '../../connectors/index.ts';
import { loadJob } from '../../src/job/load.ts';
import { cli } from '../harness/cli.ts';
import { unique } from '../harness/space.ts';
import { connect } from '../stack/graphd/client.ts';
import { repository } from '../stack/service.ts';

const CONFIG = join(repository, 'config');
const env = { NEBULA_PASSWORD: 'nebula' };
const compile = (name: string) => loadJob(join(CONFIG, name), connectors, { overrides: [], env });

it.each(readdirSync(CONFIG).filter((name) => name.endsWith('.conf')))(
  'config/%s compiles with nothing but a password in the environment, and has no idle key',
  (name) => expect(compile(name).ignored).toEqual([]),
);

describe('config/planets.conf', () => {
  it('looks for its services on this machine by default', () => {
    const { config, sinks } = compile('planets.conf').plan;
    expect(config['kafka.brokers']).toEqual([{ host: 'localhost', port: 9092 }]);
    expect(sinks[0].config['nebula.address.graph']).toEqual([{ host: '127.0.0.1', port: 9669 }]);
  });

  it('loads with the commands that it gives', async () => {
    const space = unique('planets');
    const graph = await connect(process.env.NEBULA_ADDRESS as string);
    onTestFinished(() => graph.query(`DROP SPACE IF EXISTS ${space}`).then(graph.close));
    const job = [join(CONFIG, 'planets.conf'), '--set', `name=${space}`, '--set', `nebula.space=${space}`];
    expect(await cli(['schema', ...job, '--apply'], { env })).toMatchObject({ status: 0 });
    expect((await cli(['run', ...job, '--json'], { env })).json).toMatchObject({ written: 26, rejected: 0 });

    await graph.query(`USE ${space}`);
    const rows = async (ngql: string) => (await graph.query(ngql)).map((row) => Object.values(row)).sort();
    expect(await rows('GO FROM "Mars" OVER orbits REVERSELY YIELD src(edge), orbits.days')).toEqual([
      ['Deimos', 1.26],
      ['Phobos', 0.32],
    ]);
    expect(await rows('FETCH PROP ON planet "Saturn" YIELD planet.radius, planet.rings')).toEqual([[58_232n, true]]);
    expect(await rows('FETCH PROP ON moon "Moon", "Titan" YIELD id(vertex), moon.discovered')).toEqual([
      ['Moon', null],
      ['Titan', '1655-03-25'],
    ]);
  });
});
