import fs from 'node:fs';
import path from 'node:path';
import { unescape } from 'node:querystring';

/** The environment variables and files that a config may read on the machine that runs it. */
export class Access {
  readonly env: NodeJS.ProcessEnv;
  /** The allowed folders, with symbolic links resolved. If this is `undefined`, every path is allowed. */
  readonly folders: readonly string[] | undefined;

  private constructor(env: NodeJS.ProcessEnv, folders?: readonly string[]) {
    this.env = env;
    this.folders = folders;
  }

  /** Allows everything. This is for configs that the operator gives on the command line. */
  static full(env: NodeJS.ProcessEnv): Access {
    return new Access(env);
  }

  /** Allows only these variables and folders. A variable's name may end in the wildcard `*`. */
  static limited(env: NodeJS.ProcessEnv, variables: readonly string[], folders: readonly string[]): Access {
    const isAllowed = (name: string): boolean =>
      variables.some((own) => (own.endsWith('*') ? name.startsWith(own.slice(0, -1)) : name === own));
    const allowed = Object.entries(env).filter(([name]) => isAllowed(name));
    return new Access(
      Object.fromEntries(allowed),
      folders.map((folder) => realPath(path.resolve(folder))),
    );
  }

  get isLimited(): boolean {
    return this.folders !== undefined;
  }

  /** Whether a plain path is inside an allowed folder, after symbolic links are followed. */
  allowsFile(file: string, directory: string): boolean {
    if (this.folders === undefined) return true;
    if (file.includes('\0') || file.split('/').includes('..')) return false;
    const real = realPath(path.resolve(directory, file));
    return this.folders.some((folder) => path.relative(folder, real).split(path.sep)[0] !== '..');
  }

  /**
   * Like `allowsFile`, for every path that a glob or a URL could match. HDFS is allowed: it has its own permissions.
   */
  allowsLocation(location: string, directory: string): boolean {
    if (this.folders === undefined || /^hdfs:\/\//i.test(location)) return true;
    const local = location.replace(/^file:(\/\/(localhost)?)?(?=\/)/i, '');
    return [local, unescape(local)].every((pattern) => {
      // Braces and escapes could expand to a `..` or a leading `/`.
      if (/^[{\\]/.test(pattern) || (/[{\\]/.test(pattern) && /(^|[/{},\\])\.+($|[/{},\\])/.test(pattern)))
        return false;
      const wildcard = pattern.search(/[*?[{\\]/);
      const fixed = wildcard < 0 ? pattern : pattern.slice(0, pattern.lastIndexOf('/', wildcard) + 1);
      return this.allowsFile(pattern, directory) && this.allowsFile(fixed, directory);
    });
  }
}

/** Resolves the symbolic links in the part of the path that exists. */
function realPath(file: string): string {
  const missing: string[] = [];
  for (let existing = file; ; existing = path.dirname(existing)) {
    try {
      return path.join(fs.realpathSync(existing), missing.reverse().join(path.sep));
    } catch {
      if (existing === path.dirname(existing)) return file;
      missing.push(path.basename(existing));
    }
  }
}
