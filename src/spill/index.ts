export type { SortedCursor } from './cursor.ts';
export { ExternalSort, type SortOptions } from './external-sort.ts';
export { compareBytes, type Compare } from './key-order.ts';
export { MAX_SORT_RECORD_BYTES } from './record.ts';
