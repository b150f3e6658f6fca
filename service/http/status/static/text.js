// Figures as words. Everything reaches the page as text, never as markup.

/** @typedef {HTMLElement & HTMLInputElement & HTMLAnchorElement & HTMLDialogElement & HTMLTemplateElement} AnyElement */

export const byId = (id) => /** @type {AnyElement} */ (document.getElementById(id));

export function setText(element, text) {
  // Writing the same text again would drop a selection and make a screen reader repeat it.
  if (element.textContent !== text) element.textContent = text;
}

// A string among the children becomes text.
export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter((child) => child != null && child !== false));
  return element;
}

export function setChildren(parent, children) {
  const same = children.length === parent.children.length
    && children.every((child, place) => child.isEqualNode(parent.children[place]));
  if (!same) parent.replaceChildren(...children);
}

export function amount(value) {
  const small = value !== 0 && Math.abs(value) < 0.1;
  const digits = small
    ? { maximumSignificantDigits: 2 }
    : { minimumFractionDigits: 2, maximumFractionDigits: 2 };
  return value.toLocaleString("en", digits);
}

// For a setting, of which no digit may be hidden.
export const exactAmount = (value) =>
  Number(value).toLocaleString("en", { minimumFractionDigits: 2, maximumFractionDigits: 9 });

export const count = (number) => Math.round(number).toLocaleString("en");

export const percent = (share) => `${(100 * share).toFixed(1)}%`;

export const ratio = (part, whole, text) => (whole ? text(part / whole) : "–");

export const totalMu = (view) => view.mu + (view.account_mu ?? 0);

export const nameOf = (view) => view.name?.trim() || view.id;

export const address = (place) =>
  `#${new URLSearchParams(Object.entries(place).filter(([, value]) => value))}`;

export function showVerdict(badge, row) {
  badge.dataset.health = row.health;
  setText(badge, row.verdict);
}

// The second click of a double click, or a key that is held down, would land on what the first changed.
export function onSingleClick(button, act) {
  button.addEventListener("click", (event) => event.detail > 1 || act());
  button.addEventListener("keydown", (event) => event.repeat && event.key === "Enter" && event.preventDefault());
}
