const MIB = 1024 * 1024;

export const MAX_FOOTER_BYTES = 64 * MIB;
/** Each value in a footer or a page header becomes a property or an object in memory, so their number is limited. */
export const MAX_THRIFT_VALUES = 8_000_000;
export const MAX_SCHEMA_DEPTH = 100;
export const MAX_DECIMAL_DIGITS = 1000;
/** A header holds the page's minimum and maximum value, and some writers do not truncate them. */
export const MAX_PAGE_HEADER_BYTES = 16 * MIB;
/** Applies to both the compressed and the uncompressed size. */
export const MAX_PAGE_BYTES = 256 * MIB;
export const MAX_PAGE_VALUES = 2 ** 26;
/** The limit for the decoded pages and dictionaries of all wanted columns that are in memory at one time. */
export const MAX_HELD_BYTES = 2048 * MIB;
export const MAX_ROW_BYTES = 64 * MIB;

export const SMALLER_PAGES = 'write it again with smaller pages';
