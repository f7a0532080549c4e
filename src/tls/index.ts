export * from './client.ts';
export { serverTlsOptions, TlsFileError } from './files.ts';
export * from './settings.ts';
