// What stops the reading of a file. The reader puts the file's name and the place in front of these messages.

/** The bytes contradict the format. The message is a clause: `a stream ends early`. */
export class CorruptFileError extends Error {}

/** The file may be sound, but is beyond a limit or uses what we lack. The message is a clause and then a remedy. */
export class UnsupportedFileError extends Error {}

export const MIB = 1024 * 1024;
