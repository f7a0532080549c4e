import { once } from 'node:events';
import { connect } from 'node:net';
import { freePort } from './ports.ts';
import { launch, untilUsable } from './processes.ts';
import { repository, type Service } from './service.ts';

export const nebula: Service = {
  name: 'nebula',
  variables: ['NEBULA_ADDRESS'],
  caveat: 'this is a stand-in, not a real NebulaGraph. Set NEBULA_ADDRESS to test against a real one.',
  async start(folder) {
    const port = await freePort();
    const command = [process.execPath, '--import', 'tsx', 'test/stack/graphd/main.ts', '--port', String(port)];
    await untilUsable([await launch(folder, 'graphd', command, { cwd: repository })], async () => {
      const socket = connect(port, '127.0.0.1');
      await once(socket, 'connect');
      socket.end();
    });
    return { NEBULA_ADDRESS: `127.0.0.1:${port}`, NEBULA_STAND_IN: '1' };
  },
};
