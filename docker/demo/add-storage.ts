// `add-storage.ts HOST PORT` adds a storaged to the cluster at NEBULA_ADDRESS, unless it is there, and waits until it is
// online. Until then no space can be created.
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '../../test/stack/graphd/client.ts';

const PATIENCE_SECONDS = 180;

const [host, port] = process.argv.slice(2);
const { NEBULA_ADDRESS: address = '', NEBULA_PASSWORD: password } = process.env;

async function requireOnline(): Promise<void> {
  const graph = await connect(address, 'root', password);
  try {
    const known = (await graph.query('SHOW HOSTS')).find((row) => row.Host === host && String(row.Port) === port);
    if (known === undefined) await graph.query(`ADD HOSTS ${JSON.stringify(host)}:${Number(port)}`);
    if (known?.Status !== 'ONLINE') throw new Error('It has sent no heartbeat.');
  } finally {
    await graph.close();
  }
}

let obstacle = 'graphd has not answered.';
setTimeout(() => {
  console.error(`${host}:${port} is not online after ${PATIENCE_SECONDS} s. ${obstacle} See the servers' logs.`);
  process.exit(1);
}, PATIENCE_SECONDS * 1000).unref();

for (;;) {
  try {
    await requireOnline();
    break;
  } catch (error) {
    const { message } = error as Error;
    if (message !== obstacle) console.log(`Waiting for ${host}:${port}: ${message}`);
    obstacle = message;
    await sleep(1000);
  }
}
console.log(`${host}:${port} is online.`);
