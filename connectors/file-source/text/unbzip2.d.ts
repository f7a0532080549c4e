declare module '@openpgp/unbzip2-stream/lib/bzip2.js' {
  /** Reads `count` bits. With `null`, it skips to the next byte boundary. */
  type Bits = (count: number | null) => number;
  const bzip2: {
    /** Returns the block size, in units of 100,000 bytes. */
    header(bits: Bits): number;
    /** Decodes one block. Returns the stream's checksum so far, or `null` at the end of the stream. */
    decompress(bits: Bits, put: (byte: number) => void, work: Int32Array, size: number, crc: number): number | null;
  };
  export default bzip2;
}
