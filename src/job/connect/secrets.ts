import { JobError, Problems } from '../../api/index.ts';
import { excerpt, quote } from '../../text/index.ts';
import { PLACEHOLDER } from '../providers.ts';
import type { FlatConfig } from './flat.ts';
import type { Plugins } from './plugins.ts';

export const HIDDEN = '[hidden]';

/** A shorter text would be found all over a message. */
const SHORTEST_HIDDEN = 4;

/** A config as it may be shown. A secret that is nothing but placeholders stays as it is. */
export function masked(config: FlatConfig, plugins: Plugins): FlatConfig {
  const isHidden = (key: string, value: string): boolean =>
    plugins.isSecret(key) && value.replace(PLACEHOLDER, '') !== '';
  return Object.fromEntries(Object.entries(config).map(([key, value]) => [key, isHidden(key, value) ? HIDDEN : value]));
}

/** A config that was shown, edited and sent back, with what was hidden in it put back. */
export function unmasked(config: FlatConfig, stored: FlatConfig = {}): FlatConfig {
  const isKept = (key: string, value: string): boolean => value === HIDDEN && Object.hasOwn(stored, key);
  return Object.fromEntries(
    Object.entries(config).map(([key, value]) => [key, isKept(key, value) ? stored[key] : value]),
  );
}

/**
 * Puts placeholders back into messages. No message repeats a secret setting, so this is for the values of placeholders
 * in the other settings.
 */
export class Redactor {
  readonly #replacements = new Map<string, string>();

  add(text: string, placeholder: string): void {
    const spellings = [text, text.trim(), ...text.split(',').map((part) => part.trim())].flatMap((own) => [
      ...[own, own.toLowerCase()].flatMap((cased) => [cased, excerpt(cased), quote(cased).slice(1, -1)]),
    ]);
    for (const own of spellings) if (own.length >= SHORTEST_HIDDEN) this.#replacements.set(own, placeholder);
  }

  /** What is wrong with a config, as `Problems`. Anything else is given back as it is. */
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
