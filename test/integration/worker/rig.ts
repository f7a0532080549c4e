import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { createSpace, type Space, unique } from '../../harness/space.ts';
import { launchWorker, type Worker, type WorkerOptions } from '../../harness/worker.ts';

/** One worker and one space for all the tests of a file. Configs may read `allowed`, and the variables `GRAPH_*`. */
export function sharedWorker(definitions: string[], options: WorkerOptions = {}) {
  const root = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'nebula-connect-')));
  const allowed = path.join(root, 'allowed');
  fs.mkdirSync(allowed);
  const rig = {
    root,
    allowed,
    worker: undefined as unknown as Worker,
    space: undefined as unknown as Space,
    write(name: string, content: string) {
      fs.writeFileSync(path.join(allowed, `.${name}`), content);
      fs.renameSync(path.join(allowed, `.${name}`), path.join(allowed, name));
      // A file that has only just changed is waited for.
      fs.utimesSync(path.join(allowed, name), 1e9, 1e9 + performance.now());
      return name;
    },
    /** The flat config of a sink that writes a topic of JSON to a tag. It is deleted when the test ends. */
    sink(tag: string, more: Record<string, string> = {}) {
      const name = unique('sink');
      onTestFinished(async () => void (await rig.worker.api(`DELETE /connectors/${name}`)));
      const config = {
        'connector.class': 'NebulaSinkConnector',
        topics: `${name}-events`,
        'nebula.address.graph': rig.space.address,
        'nebula.user': 'root',
        'nebula.pswd': '${env:GRAPH_PASSWORD}',
        'nebula.space': rig.space.name,
        'tags.0.name': tag,
        'tags.0.vertex': 'id',
        ...more,
      };
      return { name, topic: config.topics, config };
    },
    /** The text of a job, which is deleted when the test ends. */
    job(entries: string, { address, name: space }: Pick<Space, 'address' | 'name'> = rig.space) {
      const name = unique('job');
      onTestFinished(async () => void (await rig.worker.api(`DELETE /jobs/${name}`)));
      const nebula = `nebula { address.graph: ["${address}"], user: root, pswd: \${GRAPH_PASSWORD}, space: ${space} }`;
      return { name, text: `name: ${name}\n${nebula}\n${entries}\n` };
    },
  };
  beforeAll(async () => {
    const env = {
      CONNECT_ALLOW_ENV: 'GRAPH_*',
      CONNECT_ALLOW_PATHS: allowed,
      GRAPH_PASSWORD: 'nebula',
      ...options.env,
    };
    [rig.worker, rig.space] = await Promise.all([launchWorker({ ...options, env }), createSpace(definitions)]);
    await rig.worker.ready();
  });
  afterAll(async () => {
    await rig.worker?.stop();
    await rig.space?.drop();
    fs.rmSync(root, { recursive: true });
  });
  return rig;
}
