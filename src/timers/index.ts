export * from './shutdown-deadline.ts';
export * from './stall.ts';
export * from './task-group.ts';
export * from './waiting.ts';
