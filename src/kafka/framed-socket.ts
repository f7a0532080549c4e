import net from 'node:net';
import type { Address } from '../api/index.ts';

const LENGTH_BYTES = 4;

/**
 * Opens a socket on which every `data` event is one whole answer, including its length prefix. The kernel writes
 * directly into the answer's buffer, which saves two copies and their garbage for each fetch. If the length is above
 * `mostBytes`, only the length prefix is emitted.
 */
export function connectFramed(address: Address, mostBytes: number): net.Socket {
  let frame = Buffer.alloc(LENGTH_BYTES);
  let filled = 0;
  const callback = (bytes: number): boolean => {
    filled += bytes;
    if (filled < frame.length) return true;
    const whole = frame;
    const length = filled === LENGTH_BYTES ? frame.readUInt32BE() : 0;
    if (length > 0 && length <= mostBytes) {
      whole.copy((frame = Buffer.allocUnsafe(LENGTH_BYTES + length)));
      return true;
    }
    [frame, filled] = [Buffer.alloc(LENGTH_BYTES), 0];
    socket.emit('data', whole);
    return true;
  };
  const socket = net.connect({ ...address, onread: { buffer: () => frame.subarray(filled), callback } });
  return socket;
}
