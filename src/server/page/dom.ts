/** Creates an element. A string child becomes a text node and is never parsed as HTML. */
export function element<K extends keyof HTMLElementTagNameMap>(
  tag: K,
  className: string,
  ...children: (Node | string)[]
): HTMLElementTagNameMap[K] {
  const made = document.createElement(tag);
  if (className !== '') made.className = className;
  made.append(...children);
  return made;
}

export function badge(state: string, label = state.toLowerCase()): HTMLElement {
  return element('span', `badge ${state.toLowerCase()}`, label);
}

/** Replaces the children only if they differ, so that text which the user has selected stays selected. */
export function show(parent: HTMLElement, children: readonly Node[]): void {
  const same =
    parent.childNodes.length === children.length && children.every((own, at) => own.isEqualNode(parent.childNodes[at]));
  if (!same) parent.replaceChildren(...children);
}

export function amount(value: number): string {
  return value.toLocaleString('en-US');
}

export function age(seconds: number): string {
  const units: [number, string][] = [
    [86_400, 'd'],
    [3600, 'h'],
    [60, 'min'],
  ];
  const [size, unit] = units.find(([own]) => seconds >= 2 * own) ?? [1, 's'];
  return `${Math.floor(seconds / size)} ${unit}`;
}
