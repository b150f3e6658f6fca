// Shows what an edit will change, points out what looks like a slip, and asks.

import { FIELDS, changeText, labelOf, settingText } from "./settings.js";
import { byId, count, make, nameOf, onSingleClick, setText } from "./text.js";

const LARGE_FACTOR = 3;

// What the typing itself suggests. The service says what would stop the bidding.
function doubts(name, typed, before, after) {
  const found = [];
  const old = before?.[name];
  if (FIELDS[name].control.isNumber && typed !== null) {
    if (/^[1-9]\d{0,2}\.\d{3}$/.test(typed)) {
      found.push(`“${typed}” is read as ${Number(typed)}, not as ${count(1000 * typed)}.`);
    }
    const factor = Number(typed) / old;
    if (old && factor >= LARGE_FACTOR) found.push(`That is ${Number(factor.toPrecision(3)).toLocaleString("en")} times as much.`);
    if (old && factor <= 1 / LARGE_FACTOR) found.push(`That is a cut of ${Math.floor(1000 * (1 - factor)) / 10}%.`);
  }
  if (before && name.endsWith("_budget") && typed === null) found.push("This limit will no longer apply.");
  if (before && name === "currency") found.push(`Amounts are not converted to ${after.currency}.`);
  return found.map((doubt) => `${labelOf(name)}: ${doubt}`);
}

const line = (label, ...parts) => make("div", {}, make("dt", {}, label), make("dd", {}, ...parts));

function lines(before, { changed, settings: after, account_name: accountName }, trace) {
  const newText = (name) => (name === "account" && accountName) || settingText(name, after[name], after);
  const found = changed.map((name) =>
    line(labelOf(name), before && `${settingText(name, before[name], before)} → `, make("strong", {}, newText(name))));
  if (before && changed.includes("timezone")) {
    const kept = ["start", "end"].filter((name) => after[name] && !changed.includes(name));
    found.push(...kept.map((name) => line(labelOf(name), `Stays the same moment, which is ${newText(name)}`)));
  }
  if (trace) found.push(line("Trace", make("strong", {}, trace.file.name), before?.plan && " replaces the present plan"));
  return found;
}

// Resolves to whether the user agreed. `typed` is what was sent, and `proposal` the service's answer.
export function review(form, id, typed, proposal, trace) {
  const before = form.stored?.view;
  const warnings = [...proposal.warnings, ...proposal.changed.flatMap((name) => doubts(name, typed[name], before, proposal.settings))];
  const others = form.changedByOthers().map((name) => changeText(name, form.opened, before));
  setText(byId("review-title"), before ? `Change ${nameOf(before)}?` : `Create the ${form.kind} ${id}?`);
  byId("review-warnings").replaceChildren(...warnings.map((text) => make("li", { className: "doubt" }, text)));
  byId("review-others").hidden = !others.length;
  byId("review-others").querySelector("ul").replaceChildren(...others.map((text) => make("li", {}, text)));
  byId("review-lines").replaceChildren(...lines(before, proposal, trace));
  const dialog = byId("review");
  dialog.returnValue = "";
  dialog.showModal();
  byId("review-body").scrollTop = 0;
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => resolve(dialog.returnValue === "yes"), { once: true });
  });
}

onSingleClick(byId("review-yes"), () => byId("review").close("yes"));
onSingleClick(byId("review-no"), () => byId("review").close());
addEventListener("hashchange", () => byId("review").close());
