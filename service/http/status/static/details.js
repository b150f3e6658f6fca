// One campaign or account: its verdict, figures and charts.

import { call, pathOf, send } from "./api.js";
import { drawCharts } from "./charts.js";
import { showOtherBudgets } from "./other-budgets.js";
import { showDays, showEdits, showFigures, showLimits, showSettings } from "./tables.js";
import {
  address, amount, byId, count, failure, make, nameOf, percent, report, setChildren, setText, showVerdict, totalMu,
} from "./text.js";
import { dateText, momentText } from "./zones.js";

const PLAN_SOURCES = { upload: "an uploaded trace", folder: "the traces folder", record: "its own record" };

let shown; // its kind and its view
let isSaving = false;

export const details = {
  section: byId("one"),

  async load(place) {
    const kind = place.get("campaign") ? "campaign" : "account";
    return { kind, ...(await call("GET", `internal/${pathOf(kind, place.get(kind))}`)) };
  },

  // So that no button is left that would edit the one shown before.
  clear() {
    shown = undefined;
    byId("details").hidden = true;
  },

  show(row) {
    const { kind, view, days } = (shown = row);
    const { period } = view;
    const atEnd = row.curves.forecast.at(-1);
    const forecast = period.budget ? `${amount(atEnd)} (${percent(atEnd / period.budget)})` : amount(atEnd);
    const money = (value) => `${amount(value)} ${view.currency}`;
    const texts = {
      name: nameOf(view),
      why: `${view.status === "active" ? "" : "Not bidding. "}${row.why}`,
      pause: view.paused ? "Resume" : "Pause",
      "budget-note": row.budget_note,
      "today-title": `Delivery on ${dateText(days[0].date)}`,
    };
    for (const [id, text] of Object.entries(texts)) setText(byId(id), text);
    document.title = `${nameOf(view)} · pacer`;
    byId("edit").href = address({ edit: kind, id: view.id });
    showVerdict(byId("verdict"), row);
    setChildren(byId("about"), about(kind, view));
    setChildren(byId("notes"), [...row.notes, ...warnings(view, days[0], money)].map((note) => make("li", {}, note)));
    showFigures("period", [
      [view.limits.some((limit) => limit.first_date) ? "Day's budget" : "Flight's budget", money(period.budget), "budget"],
      ["Spent", money(period.spent), "spent"],
      ["Planned by now", money(view.planned_spend)],
      ["Held for open bids", money(period.held)],
      ["Forecast", row.ever_had_requests ? forecast : "None yet", "forecast"],
      ["μ", totalMu(view).toFixed(3)],
    ]);
    showDays(kind, view, days);
    showLimits(view);
    showSettings(kind, view);
    showEdits(view, row.edits);
    byId("details").hidden = false;
    drawCharts(view, row.curves);
    showOtherBudgets(kind, view, row.other_budgets);
  },
};

function about(kind, { id, account, plan, timezone }) {
  const link = (place, text) => make("a", { href: address(place) }, text);
  if (kind === "account") return [make("span", {}, `Account ${id}`), link({ in: id }, "Its campaigns")];
  const planned = plan ? `Planned from ${PLAN_SOURCES[plan.source]} on ${momentText(plan.made_at, timezone)}` : "No plan yet";
  return [make("span", {}, id), account && link({ account }, `Account ${account}`), make("span", {}, planned)].filter(Boolean);
}

function warnings(view, today, money) {
  const { expired_notices: expired, bids_without_user: uncapped } = view;
  return [
    expired.count && `Billing notices that came too late to be booked: ${count(expired.count)}, for ${money(expired.amount)}. `
      + "Book what the exchange invoices for them as a correction.",
    today.unbilled_clicks && `Clicks that came when the budget could not pay: ${count(today.unbilled_clicks)} today, `
      + `worth ${money(today.unbilled)}. They are not billed.`,
    uncapped && `Bids with no user id, to which no frequency cap could apply: ${count(uncapped)}.`,
  ].filter(Boolean);
}

byId("pause").addEventListener("click", async () => {
  if (isSaving) return;
  isSaving = true;
  const before = shown;
  try {
    const after = await call("PATCH", `v1/${pathOf(before.kind, before.id)}`, { paused: !before.view.paused });
    if (shown?.id === before.id) shown.view.paused = after.paused;
    report("fine", `${nameOf(after)} is ${after.paused ? "paused" : "resumed"}.`);
  } catch (error) {
    report("broken", failure(error));
  }
  isSaving = false;
  dispatchEvent(new Event("edited"));
});

// A plain link could not carry the key.
byId("export").addEventListener("click", async () => {
  const { kind, id } = shown;
  try {
    const file = await (await send("GET", `internal/${pathOf(kind, id)}/days`)).blob();
    const link = make("a", { href: URL.createObjectURL(file), download: `${id}-days.csv` });
    link.click();
    URL.revokeObjectURL(link.href);
  } catch (error) {
    report("broken", `Not exported: ${error.message}.`);
  }
});
