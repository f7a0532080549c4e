import net from 'node:net';
import { settings } from '../../../src/api/index.ts';
import { Encoder } from '../../kafka/kafkajs-batches.ts';
import { API, framed, listen, onFrames } from '../../kafka/scripted-brokers.ts';

/** Stands before the stack's one broker, and puts its own address for the broker's in the answers. */
export async function startProxy() {
  const broker = settings.address.parse(process.env.KAFKA_BROKERS as string);
  /** Newer versions of a request give a string's length in one byte, and older ones in two. */
  const encodings = (host: string, port: number) =>
    [new Encoder().writeString(host), new Encoder().writeUVarIntString(host)].map((start) =>
      start.writeInt32(port).buffer.toString('latin1'),
    );
  const toLose: number[] = [];
  const requests: number[] = [];
  const muted = new WeakSet<net.Socket>();
  let isCut = false;

  const server = await listen((client) => {
    const upstream = net.connect({ ...broker, noDelay: true });
    upstream.on('error', () => {}).on('close', () => client.destroy());
    client.on('close', () => upstream.destroy());
    const asked: number[] = [];
    onFrames(client, (frame) => {
      if (isCut || muted.has(client)) return;
      asked.push(frame.readInt16BE());
      requests.push(frame.readInt16BE());
      upstream.write(framed(frame));
    });
    onFrames(upstream, (frame) => {
      const api = asked.shift();
      if (api === toLose[0]) return void (toLose.shift(), client.destroy());
      if (api === API.metadata || api === API.findCoordinator) {
        const [theirs, ours] = [encodings(broker.host, broker.port), encodings('127.0.0.1', server.port)];
        const text = theirs.reduce(
          (own, encoded, at) => own.replaceAll(encoded, () => ours[at]),
          frame.toString('latin1'),
        );
        frame = Buffer.from(text, 'latin1');
      }
      client.write(framed(frame));
    });
  });
  return {
    ...server,
    brokers: [server.address],
    /** The API key of each request that reached the broker. */
    requests,
    /** The API keys whose next answers are to be lost, in order: the broker acts, and the connection is cut. */
    toLose,
    /** The connections that are open now stay open, and swallow every request. */
    mute: () => server.sockets.forEach((socket) => muted.add(socket)),
    /** The same for all connections, until it is undone. */
    cut: (value = true) => void (isCut = value),
  };
}
