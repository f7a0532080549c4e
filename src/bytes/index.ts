export * from './byte-writer.ts';
export * from './word-copy.ts';
