import { type ChildProcess, spawn } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { onTestFinished, vi } from 'vitest';

/** `NEBULA_CONNECT_BUNDLE` names another build to test, such as that of an earlier release. */
export const BUNDLE =
  process.env.NEBULA_CONNECT_BUNDLE ?? fileURLToPath(new URL('../../dist/nebula-connect.js', import.meta.url));

export interface Ended {
  status: number | null;
  stdout: string;
  stderr: string;
  /** Standard output, parsed. */
  readonly json: Record<string, never>;
}

export interface StartOptions {
  env?: Record<string, string | undefined>;
  cwd?: string;
  bundle?: string;
}

/** Starts the built command. It is killed when the test ends, if it is still running. */
export function start(args: string[], options?: StartOptions) {
  return endWithTest(launch(args, options));
}

export function endWithTest<T extends { child: ChildProcess }>(launched: T): T {
  onTestFinished(() => void launched.child.kill('SIGKILL'));
  return launched;
}

/** The same for a process that its caller ends. */
export function launch(args: string[], { env = {}, cwd, bundle = BUNDLE }: StartOptions = {}) {
  const child = spawn(process.execPath, [bundle, ...args], { cwd, env: { ...process.env, ...env } });
  const output = { stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text) => (output.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (output.stderr += text));
  const ended = new Promise<Ended>((resolve) =>
    child.on('close', (status) =>
      resolve({
        status,
        ...output,
        get json() {
          if (output.stdout === '') throw new Error(`Nothing was printed. The log:\n${output.stderr}`);
          return JSON.parse(output.stdout);
        },
      }),
    ),
  );
  return {
    child,
    output,
    ended,
    /** Sends a signal, and waits for the process to end. */
    stop(signal: NodeJS.Signals = 'SIGTERM') {
      child.kill(signal);
      return ended;
    },
    logged: (pattern: RegExp) =>
      until(() => {
        if (!pattern.test(output.stderr)) throw new Error(`${pattern} was not logged. The log:\n${output.stderr}`);
      }),
  };
}

/** Runs the built command to its end. */
export function cli(args: string[], options?: StartOptions): Promise<Ended> {
  return start(args, options).ended;
}

/** Tries until `check` stops throwing. */
export function until<T>(check: () => T | Promise<T>, timeout = 90_000): Promise<T> {
  return vi.waitFor(check, { timeout, interval: 50 });
}
