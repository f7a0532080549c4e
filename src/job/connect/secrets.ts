import { JobError, Problems } from '../../api/index.ts';
import { excerpt, quote } from '../../text/index.ts';
import { PLACEHOLDER } from '../providers.ts';
import type { FlatConfig } from './flat.ts';
import type { Plugins } from './plugins.ts';

export const HIDDEN = '[hidden]';

/** A shorter text would match by accident in many places of a message. */
const SHORTEST_HIDDEN = 4;

/** Returns the config with its secrets hidden. A secret that consists only of placeholders is not hidden. */
export function masked(config: FlatConfig, plugins: Plugins): FlatConfig {
  const isHidden = (key: string, value: string): boolean =>
    plugins.isSecret(key) && value.replace(PLACEHOLDER, '') !== '';
  return Object.fromEntries(Object.entries(config).map(([key, value]) => [key, isHidden(key, value) ? HIDDEN : value]));
}

/** Restores the hidden values in a config that a client has read, edited and sent back. */
export function unmasked(config: FlatConfig, stored: FlatConfig = {}): FlatConfig {
  const isKept = (key: string, value: string): boolean => value === HIDDEN && Object.hasOwn(stored, key);
  return Object.fromEntries(
    Object.entries(config).map(([key, value]) => [key, isKept(key, value) ? stored[key] : value]),
  );
}

/**
 * Replaces the values of placeholders in messages with the placeholders themselves. No message shows a secret setting,
 * so this is only needed for placeholders in the other settings.
 */
export class Redactor {
  readonly #replacements = new Map<string, string>();

  add(text: string, placeholder: string): void {
    const variants = [text, text.trim(), ...text.split(',').map((part) => part.trim())].flatMap((own) => [
      ...[own, own.toLowerCase()].flatMap((cased) => [cased, excerpt(cased), quote(cased).slice(1, -1)]),
    ]);
    for (const own of variants) if (own.length >= SHORTEST_HIDDEN) this.#replacements.set(own, placeholder);
  }

  /** Returns a config error as `Problems` with redacted messages. Any other error is returned unchanged. */
  hideIn(thrown: unknown): unknown {
    if (!(thrown instanceof JobError || thrown instanceof Problems)) return thrown;
    return new Problems(new Problems([thrown]).errors.map(({ message }) => new JobError(this.hide(message))));
  }

  hide(message: string): string {
    const found = [...this.#replacements.keys()].filter((text) => message.includes(text));
    if (found.length === 0) return message;
    const longest = found.reduce((most, text) => (text.length > most.length ? text : most));
    const parts = message.split(longest).map((part) => this.hide(part));
    return parts.join(this.#replacements.get(longest));
  }
}
