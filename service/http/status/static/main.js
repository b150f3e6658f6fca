// Picks the view from the address, keeps it fresh, and shows what went wrong.

import { apiKey } from "./api.js";
import { campaign } from "./campaign.js";
import { list } from "./list.js";
import { byId, setText } from "./text.js";

const REFRESH_MS = 2000;

let latest = 0; // only the newest request may draw
let timer;

function reveal(section) {
  const opened = section.hidden;
  for (const other of [list.section, campaign.section, byId("sign-in")]) other.hidden = other !== section;
  byId("forget-key").hidden = !apiKey.get();
  return opened;
}

function showProblem(text) {
  byId("problem").hidden = !text;
  setText(byId("problem"), text);
  document.body.classList.toggle("stale", Boolean(text));
}

function askForKey() {
  showProblem(apiKey.get() ? "That key was refused." : "");
  apiKey.forget();
  campaign.clear();
  setText(byId("updated"), "");
  reveal(byId("sign-in"));
  byId("key").focus();
}

async function refresh() {
  clearTimeout(timer);
  const mine = ++latest;
  const place = new URLSearchParams(location.hash.slice(1));
  const view = place.get("campaign") ? campaign : list;
  try {
    const data = await view.load(place);
    if (mine !== latest) return;
    const opened = reveal(view.section);
    view.show(data);
    // The link that was followed is hidden now, and took the keyboard's place with it.
    if (opened && mine > 1) view.section.querySelector("h1").focus();
    showProblem("");
    setText(byId("updated"), `Updated ${new Date().toLocaleTimeString("en-GB")}`);
  } catch (error) {
    if (mine !== latest) return;
    if (error.status === 401) return askForKey();
    const passing = !error.status || error.status >= 500;
    if (!passing) campaign.clear();
    if (view === campaign) reveal(view.section);
    showProblem(`Cannot update: ${error.message}.${passing ? " Trying again; what is shown may be old." : ""}`);
  }
  timer = setTimeout(() => document.hidden || refresh(), REFRESH_MS);
}

addEventListener("hashchange", () => {
  campaign.clear();
  refresh();
});
addEventListener("edited", refresh);
document.addEventListener("visibilitychange", () => {
  if (!document.hidden && byId("sign-in").hidden) refresh();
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

campaign.clear();
refresh();
