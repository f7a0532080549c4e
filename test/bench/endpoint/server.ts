// The process of a graph endpoint that acknowledges and counts writes. The graphd stand-in answers everything else.
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { Code } from '../../stack/graphd/errors.ts';
import { GraphService } from '../../stack/graphd/service.ts';
import { DEFAULT_SETTINGS } from '../../stack/graphd/settings.ts';
import { MessageType, type Reader, Writer } from '../../stack/graphd/thrift.ts';
import { writeResponse } from '../../stack/graphd/wire.ts';
import { type Call, callReader } from './calls.ts';
import { type Expectation, Ledger } from './ledger.ts';

const [space] = process.argv.slice(2);
const service = new GraphService(DEFAULT_SETTINGS);
let ledger = new Ledger({ rows: 0 });
let latencyMs = 0;

async function answer({ name, sequence, args }: Call, socket: Socket): Promise<Buffer | undefined> {
  const reply = (fields: (out: Writer) => void) =>
    Writer.frame(name, MessageType.reply, sequence, (out) => out.struct(0, () => fields(out)));
  const executes = name === 'execute' || name === 'executeWithParameter';
  const written = executes && ledger.take(args[2] as string);
  if (latencyMs > 0) await sleep(latencyMs);
  if (written) return reply((out) => writeResponse(out, { code: Code.succeeded, space }));

  const body = { struct: () => args } as Reader;
  const message = { name: executes ? 'execute' : name, type: MessageType.call, sequence, body };
  const frame = await service.call(message, { address: '', cut: () => socket.destroy() });
  if (!frame || name === message.name) return frame;
  // The stand-in has only `execute`, and an answer must bear the name of its call.
  const head = Writer.frame(name, MessageType.reply, sequence, () => {}).subarray(0, -1);
  const renamed = Buffer.concat([head, frame.subarray(head.length - name.length + message.name.length)]);
  renamed.writeUInt32BE(renamed.length - 4);
  return renamed;
}

const server = createServer({ noDelay: true }, (socket) => {
  const read = callReader();
  const fail = (error: unknown) => {
    console.error('The counting endpoint could not answer a call:', error);
    socket.destroy();
  };
  socket.on('error', () => socket.destroy());
  socket.on('data', (chunk) => {
    try {
      for (const call of read(chunk))
        answer(call, socket).then((frame) => frame && socket.writable && socket.write(call.wrap(frame)), fail);
    } catch (error) {
      fail(error);
    }
  });
});
server.listen(0, '127.0.0.1', () => process.send!(`127.0.0.1:${(server.address() as AddressInfo).port}`));

process.on('message', (request: Expectation | 'counts' | 'arrivals') => {
  if (typeof request === 'object') {
    ledger = new Ledger(request);
    latencyMs = request.latencyMs ?? 0;
  }
  process.send!(request === 'arrivals' ? ledger.arrivals : ledger.counts);
});
// Its parent ends it, once that has cleared up.
process.on('SIGINT', () => {});
process.on('disconnect', () => process.exit());
