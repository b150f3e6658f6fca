// One campaign or account: its verdict, figures and charts.

import { call, pathOf, send } from "./api.js";
import { clearCharges, showCharges, showCredits } from "./books.js";
import { drawCharts } from "./charts.js";
import { failure, mention } from "./messages.js";
import { showOtherBudgets } from "./other-budgets.js";
import { showDays, showDeal, showEdits, showFigures, showLimits, showSettings } from "./tables.js";
import {
  address, amount, byId, count, make, nameOf, onSingleClick, percent, setChildren, setText, showVerdict, totalMu,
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
    clearCharges();
    byId("details").hidden = true;
  },

  show(row) {
    const { kind, view, days } = (shown = row);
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
    setChildren(byId("about"), about(row));
    setChildren(byId("notes"), [...row.notes, ...warnings(view, days[0])].map((note) => make("li", {}, note)));
    showFigures("period", row.is_paced ? pacedFigures(row) : unpacedFigures(view));
    showDeal(view);
    showDays(kind, view, days);
    showLimits(view, days[0].date);
    showSettings(kind, view);
    showCredits(kind, view, row.credits);
    showCharges(kind, view);
    showEdits(view, row.edits);
    byId("details").hidden = false;
    byId("charts").hidden = !row.curves;
    if (row.curves) drawCharts(view, row.curves);
    showOtherBudgets(kind, view, row.other_budgets);
  },
};

const money = (value, { currency }) => `${amount(value)} ${currency}`;

function pacedFigures({ kind, view, curves, account_left: accountLeft, ever_had_requests: hasBegun }) {
  const { period } = view;
  const isByDay = view.limits.some((limit) => limit.first_date);
  const atEnd = curves.forecast.at(-1);
  const forecast = period.budget ? `${amount(atEnd)} (${percent(atEnd / period.budget)})` : amount(atEnd);
  return [
    [isByDay ? "Day's budget" : "Flight's budget", money(period.budget, view), "budget"],
    ["Spent", money(period.spent, view), "spent"],
    ["Held for open bids", money(period.held, view)],
    [isByDay ? "Left today" : "Left", money(Math.max(period.remaining, 0), view), "left"],
    kind === "account" && view.total_budget !== null && ["Balance", money(view.total_budget - view.total.spent, view), "balance"],
    accountLeft !== null && ["Left in its account", money(accountLeft, view)],
    ["Planned by now", money(view.planned_spend, view)],
    ["Forecast", hasBegun ? forecast : "None yet", "forecast"],
    ["μ", totalMu(view).toFixed(3)],
  ];
}

function unpacedFigures(view) {
  const { budget, spent, held, remaining } = view.period;
  return [
    budget !== null && ["Balance", money(budget - spent, view), "balance"],
    ["Held for open bids", money(held, view)],
    budget !== null && ["Left", money(Math.max(remaining, 0), view), "left"],
    budget !== null && ["Paid in", money(budget, view), "budget"],
    ["Spent in all", money(spent, view), "spent"],
  ];
}

function about({ kind, account_name: accountName, view: { id, account, plan, timezone } }) {
  const link = (place, text) => make("a", { href: address(place) }, text);
  if (kind === "account") return [make("span", {}, `Account ${id}`), link({ in: id }, "Its campaigns")];
  const planned = plan ? `Planned from ${PLAN_SOURCES[plan.source]} on ${momentText(plan.made_at, timezone)}` : "No plan yet";
  return [make("span", {}, id), account && link({ account }, `Account ${accountName ?? account}`), make("span", {}, planned)].filter(Boolean);
}

function warnings(view, today) {
  const { expired_notices: expired, unknown_clicks: lost, bids_without_user: uncapped } = view;
  return [
    expired.count && `Billing notices that came too late to be booked: ${count(expired.count)}, for ${money(expired.amount, view)}. `
      + "Book what the exchange invoices for them as a correction.",
    today.unbilled_clicks && `Clicks that came when the budget could not pay: ${count(today.unbilled_clicks)} today, `
      + `worth ${money(today.unbilled, view)}. They are not billed.`,
    lost.count && `Clicks that came too late, or for no known impression: ${count(lost.count)} in all`
      + `${lost.amount ? `, worth at least ${money(lost.amount, view)}` : ""}. They are not billed.`,
    uncapped && `Bids with no user id, to which no frequency cap could apply: ${count(uncapped)}.`,
  ].filter(Boolean);
}

function showFailure(error, text) {
  if (error.needsKey) dispatchEvent(new CustomEvent("key-refused", { detail: error }));
  mention("broken", text);
}

// It does what the button says, and that changes only once the page shows the result.
onSingleClick(byId("pause"), async () => {
  if (isSaving) return;
  isSaving = true;
  const { kind, view } = shown;
  const paused = !view.paused;
  try {
    await call("PATCH", `v1/${pathOf(kind, view.id)}`, { paused });
    mention("fine", `${nameOf(view)} is ${paused ? "paused" : "resumed"}.`, () => shown?.view.paused === paused);
  } catch (error) {
    showFailure(error, failure(error.isFinal, "changed", error.message));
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
    showFailure(error, `Not exported: ${error.message}.`);
  }
});
