// Shows what an edit will change, points out what looks like a slip, and asks.

import { FIELDS, labelOf, settingText } from "./settings.js";
import { amount, byId, count, make, setText } from "./text.js";

const LARGE_FACTOR = 3;

function doubts(name, value, before, after) {
  const found = [];
  const old = before?.[name];
  if (FIELDS[name].control.isNumber && value !== null) {
    if (/^[1-9]\d{0,2}\.\d{3}$/.test(value)) {
      found.push(`“${value}” is read as ${Number(value)}, not as ${count(1000 * value)}.`);
    }
    const factor = Number(value) / old;
    if (old && factor >= LARGE_FACTOR) found.push(`That is ${Number(factor.toPrecision(3)).toLocaleString("en")} times as much.`);
    if (old && factor <= 1 / LARGE_FACTOR) found.push(`That is a cut of ${Math.floor(1000 * (1 - factor)) / 10}%.`);
  }
  const limit = before?.limits.find(({ setting }) => setting === name);
  if (limit && value === null) found.push("This limit will no longer apply.");
  if (limit && value !== null && Number(value) <= limit.spent) {
    found.push(`${amount(limit.spent)} is spent already, so bidding will stop.`);
  }
  if (name === "end" && value && new Date(value) < Date.now()) found.push("That is in the past, so bidding will stop.");
  if (name === "objective" && before && [old, value].includes("conversions")) {
    found.push(`It will get no bid unless the ad server sends ${value === "conversions" ? "conversion_rate" : "value_cpm"}.`);
  }
  if (name === "billing" && before && value === "click") found.push("It will get no bid unless the ad server sends click_rate.");
  if (name === "currency" && before) found.push(`Amounts are not converted to ${after.currency}.`);
  return found;
}

const line = (label, ...parts) => make("div", {}, make("dt", {}, label), make("dd", {}, ...parts));

// Resolves to whether the user agreed. `before` is undefined for one that is new.
export function review(title, changes, before, trace) {
  const after = { ...before, ...changes };
  const lines = Object.entries(changes).map(([name, value]) => line(
    labelOf(name),
    before && `${settingText(name, before[name], before)} → `,
    make("strong", {}, settingText(name, value, after)),
    ...doubts(name, value, before, after).map((doubt) => make("p", { className: "doubt" }, doubt)),
  ));
  if (trace) lines.push(line("Trace", make("strong", {}, trace.name), before?.plan && " replaces the present plan"));
  setText(byId("review-title"), title);
  byId("review-lines").replaceChildren(...lines);
  const dialog = byId("review");
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => resolve(dialog.returnValue === "yes"), { once: true });
  });
}

byId("review-yes").addEventListener("click", () => byId("review").close("yes"));
byId("review-no").addEventListener("click", () => byId("review").close());
addEventListener("hashchange", () => byId("review").close());
