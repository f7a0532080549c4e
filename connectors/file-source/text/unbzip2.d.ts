declare module '@openpgp/unbzip2-stream/lib/bzip2.js' {
  /** Reads that many bits, or with `null` goes on to the next whole byte. */
  type Bits = (count: number | null) => number;
  const bzip2: {
    /** Gives the block size, in units of 100,000 bytes. */
    header(bits: Bits): number;
    /** Decodes one block, and gives the stream's checksum so far, or `null` at the stream's end. */
    decompress(bits: Bits, put: (byte: number) => void, work: Int32Array, size: number, crc: number): number | null;
  };
  export default bzip2;
}
