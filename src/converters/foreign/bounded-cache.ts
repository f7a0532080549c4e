const MAX_ITEMS = 256;
const MAX_KEY_CHARACTERS = 4 * 1024 * 1024;

/** A cache for values that are derived from text that a producer sent. It is cleared when it is full. */
export class BoundedCache<T> {
  readonly #items = new Map<string, T>();
  #characters = 0;

  get(key: string, make: () => T): T {
    let item = this.#items.get(key);
    if (item !== undefined) return item;
    item = make();
    if (this.#items.size >= MAX_ITEMS || this.#characters > MAX_KEY_CHARACTERS) {
      this.#items.clear();
      this.#characters = 0;
    }
    this.#items.set(key, item);
    this.#characters += key.length;
    return item;
  }

  values(): Iterable<T> {
    return this.#items.values();
  }
}
