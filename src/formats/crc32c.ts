const TABLES = new Int32Array(8 * 256);
for (let byte = 0; byte < 256; byte++) {
  let crc = byte;
  for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >>> 1) ^ 0x82f63b78 : crc >>> 1;
  TABLES[byte] = crc;
}
for (let i = 256; i < TABLES.length; i++) TABLES[i] = (TABLES[i - 256] >>> 8) ^ TABLES[TABLES[i - 256] & 0xff];

/** This package uses the CPU's CRC instruction, which is several times faster. It has no binary for some platforms. */
const native = await import('@node-rs/crc32').catch(() => undefined);

/** The Castagnoli checksum of `bytes[start, end)`. */
export function crc32c(bytes: Buffer, start: number, end: number): number {
  return native?.crc32c(bytes.subarray(start, end)) ?? portableCrc32c(bytes, start, end);
}

/** The same checksum in JavaScript. It processes eight bytes in each step. */
export function portableCrc32c(bytes: Uint8Array, start: number, end: number): number {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  let crc = -1;
  let at = start;
  for (; at + 8 <= end; at += 8) {
    const low = view.getInt32(at, true) ^ crc;
    const high = view.getInt32(at + 4, true);
    crc =
      TABLES[1792 + (low & 0xff)] ^
      TABLES[1536 + ((low >>> 8) & 0xff)] ^
      TABLES[1280 + ((low >>> 16) & 0xff)] ^
      TABLES[1024 + (low >>> 24)] ^
      TABLES[768 + (high & 0xff)] ^
      TABLES[512 + ((high >>> 8) & 0xff)] ^
      TABLES[256 + ((high >>> 16) & 0xff)] ^
      TABLES[high >>> 24];
  }
  for (; at < end; at++) crc = (crc >>> 8) ^ TABLES[(crc ^ bytes[at]) & 0xff];
  return ~crc >>> 0;
}
