export { quickKey, rankWriter, vidWriter } from './ids.ts';
export { inferPropertyType } from './infer.ts';
export type { LiteralWriter, Place } from './literal.ts';
export { literalWriter, quickLiteral } from './literal-writer.ts';
export { murmurHash64A } from './murmur-hash.ts';
export { parsePropertyType, parseVidType, type PropertyType, type VidType } from './property-type.ts';
export { valueSettings, type ValueOptions } from './settings.ts';
export { quoteName } from './strings.ts';
