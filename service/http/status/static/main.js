// Picks the view from the address, keeps it fresh, and shows what went wrong.

import { apiKey, call, unlessStatus } from "./api.js";
import { details } from "./details.js";
import { editor } from "./editor.js";
import { list } from "./list.js";
import { dismiss, dismissIfOver } from "./messages.js";
import { byId, setText } from "./text.js";

const REFRESH_MS = 2000;

let latest = 0; // only the newest request may draw
let timer;
let mayEdit; // undefined until the service has said

function reveal(section) {
  const opened = section.hidden;
  for (const other of [list.section, details.section, editor.section, byId("sign-in")]) other.hidden = other !== section;
  byId("forget-key").hidden = !apiKey.get();
  return opened;
}

function showProblem(text) {
  byId("problem").hidden = !text;
  setText(byId("problem"), text);
  document.body.classList.toggle("stale", Boolean(text));
}

function askForKey(error) {
  clearTimeout(timer);
  latest++;
  const refused = error.status === 403 ? `That key was refused: ${error.message}.` : "That key was refused.";
  showProblem(apiKey.get() ? refused : "");
  mayEdit = undefined;
  apiKey.forget();
  details.clear();
  setText(byId("updated"), "");
  reveal(byId("sign-in"));
  byId("key").focus();
}

function viewAt(place) {
  if (mayEdit && (place.has("new") || place.has("edit"))) return editor;
  return place.get("campaign") || place.get("account") ? details : list;
}

async function refresh() {
  clearTimeout(timer);
  const mine = ++latest;
  const place = new URLSearchParams(location.hash.slice(1));
  let view;
  let restMs = REFRESH_MS;
  try {
    mayEdit ??= Boolean(await call("POST", "internal/may-edit").catch(unlessStatus(403, false)));
    view = viewAt(place);
    const data = await view.load(place);
    if (mine !== latest) return;
    document.body.classList.toggle("read-only", !mayEdit);
    const opened = reveal(view.section);
    view.show(data);
    dismissIfOver();
    restMs = Math.max(restMs, data.rest_ms ?? 0); // a list of very many is asked for less often
    // The link that was followed is hidden now, and took the keyboard's place with it.
    if (opened && mine > 1) view.section.querySelector("h1").focus();
    showProblem("");
    setText(byId("updated"), view.isStill ? "" : `Updated ${new Date().toLocaleTimeString("en-GB")}`);
    if (view.isStill) return;
  } catch (error) {
    if (mine !== latest) return;
    if (error.needsKey) return askForKey(error);
    const passing = !error.status || error.status >= 500;
    if (!passing) details.clear();
    if (view === details || view === editor) reveal(details.section);
    showProblem(`Cannot update: ${error.message}.${passing ? " Trying again; what is shown may be old." : ""}`);
  }
  timer = setTimeout(() => document.hidden || refresh(), restMs);
}

addEventListener("hashchange", () => {
  dismiss();
  editor.section.hidden = true;
  details.clear();
  refresh();
});
addEventListener("edited", refresh);
addEventListener("key-refused", (event) => askForKey(/** @type {CustomEvent} */ (event).detail));
document.addEventListener("visibilitychange", () => {
  if (!document.hidden && byId("sign-in").hidden && editor.section.hidden) refresh();
});
byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  apiKey.set(byId("key").value.trim());
  byId("key").value = "";
  refresh();
});
byId("forget-key").addEventListener("click", () => {
  apiKey.forget();
  location.reload();
});

details.clear();
refresh();
