/** The parts of hyparquet that we use. We avoid its readers, which hold a whole row group and round some types. */
export type Library = typeof import('hyparquet/src/alp.js') &
  typeof import('hyparquet/src/constants.js') &
  typeof import('hyparquet/src/delta.js') &
  typeof import('hyparquet/src/metadata.js') &
  typeof import('hyparquet/src/thrift.js');

/** Loads hyparquet on demand, so that only a command that reads a Parquet file spends time on loading it. */
export async function loadLibrary(): Promise<Library> {
  const parts = await Promise.all([
    import('hyparquet/src/alp.js'),
    import('hyparquet/src/constants.js'),
    import('hyparquet/src/delta.js'),
    import('hyparquet/src/metadata.js'),
    import('hyparquet/src/thrift.js'),
  ]);
  return { ...parts[0], ...parts[1], ...parts[2], ...parts[3], ...parts[4] };
}
