// One campaign: its figures and charts, and the two edits that the page offers.

import { call } from "./api.js";
import { drawCharts } from "./charts.js";
import { amount, byId, percent, setText, showVerdict, totalMu } from "./text.js";

const PLAN_SOURCES = { upload: "an uploaded trace", folder: "the traces folder", record: "its own record" };

const budgetInputs = [...byId("budgets").querySelectorAll("input")];
let shown;
let saving = false;

export const campaign = {
  section: byId("campaign"),

  load: (place) => call("GET", `internal/campaigns/${encodeURIComponent(place.get("campaign"))}`),

  // So that no button is left that would edit the campaign shown before.
  clear() {
    shown = undefined;
    byId("details").hidden = true;
    setText(byId("outcome"), "");
  },

  show(row) {
    const before = shown;
    shown = row.campaign;
    const { period, currency, plan } = shown;
    const forecast = row.curves.forecast.at(-1);
    const money = (value) => `${amount(value)} ${currency}`;
    const name = shown.name?.trim() || shown.id;
    const texts = {
      name,
      about: [
        shown.id,
        shown.account && `account ${shown.account}`,
        shown.auction.replace("_", " "),
        shown.timezone,
        plan ? `planned from ${PLAN_SOURCES[plan.source]} on ${plan.made_at.slice(0, 10)}` : "no plan yet",
      ].filter(Boolean).join(" · "),
      why: shown.status === "active" ? `Bidding. ${row.why}` : `Not bidding. ${row.why}`,
      pause: shown.paused ? "Resume" : "Pause",
      budget: money(period.budget),
      spent: money(period.spent),
      planned: money(shown.planned_spend),
      held: money(period.held),
      forecast: period.budget ? `${amount(forecast)} (${percent(forecast / period.budget)})` : amount(forecast),
      mu: totalMu(shown).toFixed(3),
    };
    for (const [id, text] of Object.entries(texts)) setText(byId(id), text);
    document.title = `${name} · pacer`;
    showVerdict(byId("verdict"), row);
    for (const input of budgetInputs) {
      input.parentElement.hidden = shown[input.name] === null;
      if (!before || !isEdited(input, before)) input.value = shown[input.name] ?? "";
    }
    byId("details").hidden = false;
    drawCharts(shown, row.curves);
  },
};

const isEdited = (input, settings) => input.value.trim() !== String(settings[input.name] ?? "");

function report(health, text) {
  byId("outcome").dataset.health = health;
  setText(byId("outcome"), text);
}

async function save(changes, describe) {
  if (saving) return;
  saving = true;
  const before = shown;
  try {
    const after = await call("PATCH", `v1/campaigns/${encodeURIComponent(before.id)}`, changes);
    if (shown?.id !== before.id) return;
    // No longer an edit in progress, so the next refresh may overwrite it.
    for (const input of budgetInputs) if (input.name in changes) input.value = after[input.name];
    shown = after;
    report("fine", describe(before, after));
  } catch (error) {
    const refused = error.status >= 400 && error.status < 500;
    report("broken", `${refused ? "Not changed" : "The change may not have been made"}: ${error.message}.`);
  } finally {
    saving = false;
    dispatchEvent(new Event("edited"));
  }
}

byId("pause").addEventListener("click", () => {
  save({ paused: !shown.paused }, (_, after) => (after.paused ? "Paused." : "Resumed."));
});

byId("budgets").addEventListener("submit", (event) => {
  event.preventDefault();
  const edited = budgetInputs.filter((input) => isEdited(input, shown));
  if (!edited.length) return report("idle", "Nothing to change.");
  // As typed, so that no digit is lost to a float.
  const changes = Object.fromEntries(edited.map((input) => [input.name, input.value.trim()]));
  save(changes, (before, after) =>
    edited
      .map(({ name, parentElement: label }) =>
        `${label.textContent.trim()} changed from ${before[name]} to ${after[name]} ${after.currency}.`)
      .join(" "));
});
