import { parseArgs } from 'node:util';
import { startStandIn } from './server.ts';

const { values } = parseArgs({ options: { port: { type: 'string', default: '9669' } } });
if (!/^\d+$/.test(values.port) || Number(values.port) > 65535) {
  console.error(`--port is "${values.port}", but it must be a number from 0 to 65535.`);
  process.exit(2);
}

// A process that a test kills leaves its session behind, and long runs kill thousands.
const standIn = await startStandIn({ port: Number(values.port), maxSessions: Infinity });
console.log(
  `graphd stand-in listening on ${standIn.address} (root/nebula). ` +
    'This is not NebulaGraph: it knows a subset of nGQL and keeps its data in memory only.',
);
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => void standIn.close());
