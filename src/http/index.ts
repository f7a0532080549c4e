export * from './client.ts';
export * from './response.ts';
