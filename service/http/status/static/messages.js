// The one message at the foot of the page, which says how the last action went.

import { byId, setText } from "./text.js";

const PASSING_MS = 10_000;

let timer;
let hasCause = () => true;

// It stays until it is dismissed or replaced, the page changes, or `holds` stops being true.
export function report(health, text, holds = () => true) {
  clearTimeout(timer);
  hasCause = holds;
  byId("message").dataset.health = health;
  byId("dismiss").hidden = !text;
  setText(byId("outcome"), text);
}

// For news that asks nothing of the user.
export function mention(health, text, holds) {
  report(health, text, holds);
  timer = setTimeout(dismiss, PASSING_MS);
}

export const dismiss = () => report("idle", "");

export function dismissIfOver() {
  if (!hasCause()) dismiss();
}

export const sentence = (text) => (/[.?!]$/.test(text) ? text : `${text}.`);

export const failure = (isFinal, done, why) =>
  sentence(`${isFinal ? `Not ${done}` : `It may not have been ${done}`}: ${why}`);

byId("dismiss").addEventListener("click", dismiss);
