import { execFile } from 'node:child_process';
import { promisify } from 'node:util';

/** The keys of an SST file as RocksDB's own tool reads them, checksums verified. A deleted key has no value. */
export async function dumpSst(file: string): Promise<{ key: Buffer; value?: Buffer }[]> {
  const args = [`--file=${file}`, '--command=scan', '--output_hex', '--verify_checksum'];
  const { stdout, stderr } = await promisify(execFile)('sst_dump', args, { maxBuffer: 2 ** 29 });
  if (stderr !== '') throw new Error(`sst_dump cannot read ${file}: ${stderr}`);
  return [...stdout.matchAll(/^'(\w*)' seq:0, type:([01]) => (\w*)$/gm)].map(([, key, type, value]) => ({
    key: Buffer.from(key, 'hex'),
    value: type === '1' ? Buffer.from(value, 'hex') : undefined,
  }));
}
