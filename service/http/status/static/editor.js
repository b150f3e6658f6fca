// The form that creates or edits a campaign or an account. Nothing is sent before it is reviewed.

import { Refusal, call, pathOf, unlessStatus } from "./api.js";
import { labelled } from "./controls.js";
import { review } from "./review.js";
import { FIELDS, GROUPS, labelOf } from "./settings.js";
import { address, byId, failure, make, nameOf, report, sentence, setText } from "./text.js";
import { chosenTrace, traceFields, uploadTrace } from "./trace.js";

const ID = /^[A-Za-z0-9][\w.:-]*$/;

let kind;
let opened; // the settings as they were when the form opened; undefined for a new one
let untouched = new Map(); // what each control showed then, by name
let isBusy = false;

const controlOf = (name) => byId(`field-${name}`);

function shownBy(element) {
  const inputs = element.matches("div") ? [...element.querySelectorAll("input")] : [element];
  return JSON.stringify(inputs.map((input) => [input.value.trim(), input.checked, input.validity.badInput]));
}

export const editor = {
  section: byId("editor"),
  isStill: true, // a refresh would undo the typing

  async load(place) {
    const kind = ["campaign", "account"].find((each) => (place.get("new") ?? place.get("edit")) === each) ?? "campaign";
    return { kind, view: place.has("new") ? undefined : await call("GET", `v1/${pathOf(kind, place.get("id"))}`) };
  },

  show(loaded) {
    ({ kind, view: opened } = loaded);
    const groups = Object.entries(GROUPS).map(([title, fields]) => [title, fields
      .filter((field) => (kind === "campaign" || !field.campaignOnly) && !(opened && field.isFixed))
      .map((field) => labelled(field, opened ? opened[field.name] : field.usual, opened ?? {}))]);
    if (kind === "campaign") groups.push(["Trace", traceFields()]);
    byId("groups").replaceChildren(...groups.filter(([, fields]) => fields.length).map(([title, fields]) =>
      make("fieldset", { className: "card" }, make("legend", {}, title), make("div", { className: "fields" }, ...fields))));
    showTargets();
    begin();
  },
};

const applies = ({ objective }) => !objective || objective === controlOf("objective").value;

function showTargets() {
  for (const field of Object.values(FIELDS)) {
    if (controlOf(field.name)) controlOf(field.name).parentElement.hidden = !applies(field);
  }
}

function begin() {
  const title = opened ? `Edit ${nameOf(opened)}` : `New ${kind}`;
  setText(byId("editor-title"), title);
  document.title = `${title} · pacer`;
  byId("cancel").href = opened ? address({ [kind]: opened.id }) : address({ view: kind === "account" && "accounts" });
  untouched = new Map(Object.keys(FIELDS).filter(controlOf).map((name) => [name, shownBy(controlOf(name))]));
}

// Only what was touched is sent, so that another person's edit of the rest is kept.
function readChanges() {
  const changes = {};
  const timezone = controlOf("timezone").value.trim();
  const isRezoned = timezone !== opened?.timezone;
  for (const [name, shown] of untouched) {
    if (!applies(FIELDS[name])) {
      if (opened?.[name]) changes[name] = null; // it goes with its objective
      continue;
    }
    // Dates are typed in the zone, so they mean other moments once that changes.
    const isMoved = isRezoned && ["start", "end"].includes(name) && controlOf(name).value;
    if (shownBy(controlOf(name)) === shown && !isMoved && (opened || !["currency", "timezone"].includes(name))) continue;
    try {
      changes[name] = FIELDS[name].control.read(controlOf(name), { timezone });
    } catch (error) {
      throw new Refusal(422, `${name}: ${error.message}`, [name]);
    }
  }
  return changes;
}

// A PUT would replace one that exists.
async function checkIsFree(id) {
  if (!ID.test(id ?? "")) {
    throw new Refusal(422, "id: should be letters and digits, which may be joined by - _ . or :", ["id"]);
  }
  if (await call("GET", `v1/${pathOf(kind, id)}`).catch(unlessStatus(404, null))) {
    throw new Refusal(409, `id: the ${kind} “${id}” exists already`, ["id"]);
  }
}

// Gives a sentence on what was done, or nothing if the user went back.
async function saveSettings(trace) {
  const { id = opened?.id, ...changes } = readChanges();
  const path = `v1/${pathOf(kind, id)}`;
  if (!opened) {
    await checkIsFree(id);
    if (!(await review(`Create the ${kind} ${id}?`, changes, undefined, trace))) return undefined;
    await checkIsFree(id);
    opened = await call("PUT", path, changes);
    return "Created.";
  }
  const isEdited = Object.keys(changes).length > 0;
  if (!isEdited && !trace) return report("idle", "Nothing to change.");
  const latest = await call("GET", path);
  if (!(await review(`Change ${nameOf(latest)}?`, changes, latest, trace))) return undefined;
  if (isEdited) opened = await call("PATCH", path, changes);
  return isEdited ? "Saved." : "";
}

async function save() {
  const [trace, place] = [chosenTrace(), location.hash];
  let done = await saveSettings(trace);
  if (done === undefined) return;
  const saved = address({ [kind]: opened.id });
  if (trace && location.hash === place) {
    // The settings stand, so from here on the form edits them.
    for (const { name, isFixed } of Object.values(FIELDS)) if (isFixed) controlOf(name)?.parentElement.remove();
    begin();
    report("idle", `${done} Reading ${trace.name}…`.trim());
    try {
      done += ` ${await uploadTrace(opened.id)}`;
    } catch (error) {
      return report("broken", sentence(`${done} The trace was not taken: ${error.message}`.trim()));
    }
  }
  if (location.hash !== place) return report("fine", done.trim());
  addEventListener("hashchange", () => report("fine", done.trim()), { once: true });
  location.hash = saved;
}

function showRefusal(error) {
  for (const name of error.fields ?? []) {
    error.message = error.message.replace(`${name}: `, `${labelOf(name)}: `);
    controlOf(name)?.setAttribute("aria-invalid", "true");
  }
  report("broken", failure(error, opened ? "changed" : "created"));
  controlOf(error.fields?.[0])?.focus();
}

editor.section.addEventListener("change", showTargets);
editor.section.addEventListener("submit", async (event) => {
  event.preventDefault();
  if (isBusy) return;
  isBusy = byId("submit").ariaDisabled = true;
  report("idle", "");
  for (const marked of editor.section.querySelectorAll("[aria-invalid]")) marked.removeAttribute("aria-invalid");
  await save().catch(showRefusal);
  isBusy = byId("submit").ariaDisabled = false;
});

byId("zones").append(...["UTC", ...Intl.supportedValuesOf("timeZone")].map((value) => make("option", { value })));
