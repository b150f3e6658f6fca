// Creates or edits a campaign or an account. Nothing is changed before it is reviewed.

import { Refusal, call, callForSettings, pathOf, unlessStatus } from "./api.js";
import { Form } from "./form.js";
import { dismiss, failure, mention, report } from "./messages.js";
import { review } from "./review.js";
import { FIELDS, changeText, inPlainWords, labelOf } from "./settings.js";
import { address, byId, make, nameOf, setText } from "./text.js";
import { chosenTrace, traceLabel, uploadTrace } from "./trace.js";

const ID = /^[A-Za-z0-9][\w.:-]*$/;

/** @type {Set<Form>} The one on show, and any that were left with typing in them. */
const forms = new Set();
/** @type {Form} */
let current;

const isOnShow = (form) => form === current && !editor.section.hidden;

export const editor = {
  section: byId("editor"),
  isStill: true, // it is brought up to date at each review instead

  async load(place) {
    const kind = (place.get("new") ?? place.get("edit")) === "account" ? "account" : "campaign";
    const [stored] = await Promise.all([place.has("new") ? undefined : callForSettings("GET", kind, place.get("id")), loadZones()]);
    return { kind, stored };
  },

  show({ kind, stored }) {
    for (const form of forms) if (!form.hasTyping && !form.isBusy) forms.delete(form);
    const left = [...forms].find((form) => form.kind === kind && form.stored?.view.id === stored?.view.id);
    if (left && stored) left.takeLatest(stored);
    if (left?.hasTyping) mention("idle", "What you typed earlier is still here, and is not saved. Cancel drops it.");
    forms.add((current = left ?? new Form(kind, stored)));
    byId("groups").replaceChildren(current.element);
    showHeading(current);
  },
};

async function loadZones() {
  if (byId("zones").children.length) return;
  const { zones } = await call("GET", "internal/time-zones");
  byId("zones").replaceChildren(...zones.map((value) => make("option", { value })));
}

function showHeading({ kind, stored, isBusy }) {
  const title = stored ? `Edit ${nameOf(stored.view)}` : `New ${kind}`;
  setText(byId("editor-title"), title);
  document.title = `${title} · pacer`;
  byId("cancel").href = stored ? address({ [kind]: stored.view.id }) : address({ view: kind === "account" && "accounts" });
  byId("submit").ariaDisabled = String(isBusy);
}

// A PUT would replace one that exists.
async function checkIsFree(kind, id) {
  if (!ID.test(id ?? "")) throw Refusal.ofField("id", "should be letters and digits, which may be joined by - _ . or :");
  if (await callForSettings("GET", kind, id).catch(unlessStatus(404, null))) {
    throw Refusal.ofField("id", `the ${kind} “${id}” exists already`);
  }
}

// What the service would make of the changes. It refuses here what it would refuse after Confirm.
const propose = (kind, id, changes, trace) =>
  call("POST", `internal/${pathOf(kind, id)}/review`, { changes, trace: trace?.options });

async function store({ kind, stored }, id, changes) {
  if (!stored) await checkIsFree(kind, id);
  try {
    return await callForSettings(stored ? "PATCH" : "PUT", kind, id, changes, stored?.etag);
  } catch (error) {
    error.mayBeDone = !error.isFinal;
    const saved = error.mayBeDone && (await ifSaved(kind, id, changes).catch(() => undefined));
    if (saved) return saved;
    throw error;
  }
}

// If only the reply was lost, there is nothing left to change.
async function ifSaved(kind, id, changes) {
  const { exists, changed } = await propose(kind, id, changes);
  return exists && !changed.length ? callForSettings("GET", kind, id) : undefined;
}

// Gives a sentence on what was done, or nothing if the user went back.
async function saveSettings(form, trace) {
  const { kind } = form;
  if (form.stored) form.takeLatest(await callForSettings("GET", kind, form.stored.view.id));
  const sent = form.shown();
  const { id = form.stored?.view.id, ...changes } = await form.changes();
  if (!form.stored) await checkIsFree(kind, id);
  const proposal = await propose(kind, id, changes, trace);
  const isEdited = proposal.changed.length > 0;
  if (!isEdited && !trace) return mention("idle", `Nothing to change. ${othersChanges(form)}`.trim());
  if (!isOnShow(form) || !(await review(form, id, changes, proposal, trace))) return undefined;
  const done = form.stored ? "Saved." : "Created.";
  form.takeSaved(isEdited ? await store(form, id, changes) : form.stored, sent);
  return isEdited ? done : "";
}

async function save(form) {
  const trace = await chosenTrace(form);
  let done = await saveSettings(form, trace);
  if (done === undefined) return;
  const { kind, stored: { view } } = form;
  if (isOnShow(form)) {
    history.replaceState(null, "", address({ edit: kind, id: view.id })); // one that was new exists now
    showHeading(form);
  }
  if (trace) {
    report("idle", `${done} Reading ${trace.file.name}…`.trim());
    const { isTaken, text } = await uploadTrace(form, trace);
    done = `${done} ${text}`.trim();
    if (!isTaken) return report("broken", done);
  }
  if (!isOnShow(form)) return mention("fine", done);
  if (form.hasTyping) return report("fine", `${done} What you have typed since is not saved yet.`);
  addEventListener("hashchange", () => mention("fine", done), { once: true });
  location.hash = address({ [kind]: view.id });
}

function othersChanges(form) {
  const lines = form.changedByOthers().map((name) => changeText(name, form.opened, form.stored.view));
  return lines.length ? `Someone else has changed ${lines.join("; ")}.` : "";
}

async function showRefusal(form, error) {
  if (!(error instanceof Refusal)) throw error;
  if (error.needsKey) return dispatchEvent(new CustomEvent("key-refused", { detail: error }));
  if (error.status === 412) {
    const latest = await callForSettings("GET", form.kind, form.stored.view.id).catch(() => form.stored);
    form.takeLatest(latest);
    const what = othersChanges(form) || "Someone else has just edited it.";
    return report("broken", `Not changed. ${what} Your typing is kept: review it again.`);
  }
  const label = (field) => (field in FIELDS ? labelOf(field) : traceLabel(field));
  const faults = error.faults.map(({ field, message }) => `${label(field)}: ${inPlainWords(message)}`);
  report("broken", failure(!error.mayBeDone, form.stored ? "changed" : "created", faults.join("; ") || error.message));
  const controls = error.faults.map(({ field }) => form.controlOf(CSS.escape(field))).filter(Boolean);
  for (const control of controls) control.setAttribute("aria-invalid", "true");
  controls[0]?.closest("details")?.setAttribute("open", "");
  controls[0]?.focus();
}

function forgetRefusal() {
  dismiss();
  for (const marked of editor.section.querySelectorAll("[aria-invalid]")) marked.removeAttribute("aria-invalid");
}

editor.section.addEventListener("input", (event) => {
  // A refusal lasts until a field that it names is changed. One that names none lasts until any is.
  const marked = [...editor.section.querySelectorAll("[aria-invalid]")];
  const isMended = !marked.length || marked.some((control) => event.composedPath().includes(control));
  if (isMended && !current.isBusy) forgetRefusal();
});
editor.section.addEventListener("submit", async (event) => {
  event.preventDefault();
  const form = current;
  if (form.isBusy) return;
  form.isBusy = true;
  showHeading(form);
  forgetRefusal();
  try {
    await save(form).catch((error) => showRefusal(form, error));
  } finally {
    form.isBusy = false;
    byId("submit").ariaDisabled = String(current.isBusy);
  }
});
byId("cancel").addEventListener("click", () => forms.delete(current));
addEventListener("beforeunload", (event) => {
  if ([...forms].some((form) => form.hasTyping)) event.preventDefault();
});
