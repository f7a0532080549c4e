export * from './integer-text.ts';
export * from './wording.ts';
