// The figures and tables of one campaign or account.

import { FIELDS, changeText, labelOf, settingText } from "./settings.js";
import { amount, byId, count, make, percent, ratio, setChildren, setText } from "./text.js";
import { dateText, momentText, rangeText } from "./zones.js";

// Each entry is a label, its text and perhaps an id. One that is false is left out.
export function showFigures(id, entries) {
  setChildren(byId(id), entries.filter(Boolean).map(([label, text, id]) =>
    make("div", {}, make("dt", {}, label), make("dd", id ? { id } : {}, text))));
}

// Each column is a heading and a function that gives a row's text.
export function showTable(id, columns, rows) {
  const cells = (row) => columns.map(([, text], place) => (place ? make("td", {}, text(row)) : make("th", { scope: "row" }, text(row))));
  setChildren(byId(id), [
    make("thead", {}, make("tr", {}, ...columns.map(([heading]) => make("th", { scope: "col" }, heading)))),
    make("tbody", {}, ...rows.map((row) => make("tr", {}, ...cells(row)))),
  ]);
}

const ifKnown = (value) => (value === null ? "–" : amount(value));

// What is measured of each day, where it applies.
/** @returns {any[][]} */
function measures(kind, view, days) {
  const any = (name) => days.some((day) => day[name]);
  const hasClicks = view.billing === "click" || any("clicks") || any("unbilled_clicks");
  const hasConversions = view.objective !== "profit" || any("conversions");
  const hasValue = view.objective === "value" || any("value");
  const isCampaign = kind === "campaign";
  return [
    isCampaign && ["Requests", (day) => count(day.requests)],
    isCampaign && ["Bids", (day) => count(day.bids)],
    ["Wins", (day) => count(day.wins)],
    isCampaign && ["Win rate", (day) => ratio(Math.min(day.wins, day.bids), day.bids, percent)],
    ["CPM", (day) => ifKnown(day.cpm)],
    hasClicks && ["Clicks", (day) => count(day.clicks)],
    hasClicks && ["Cost per click", (day) => ifKnown(day.cpc)],
    hasClicks && ["Unbilled clicks", (day) => (day.unbilled_clicks ? `${count(day.unbilled_clicks)} (${amount(day.unbilled)})` : "0")],
    hasConversions && ["Conversions", (day) => count(day.conversions)],
    hasConversions && ["Cost per action", (day) => ifKnown(day.cpa)],
    hasValue && ["Value", (day) => amount(day.value)],
    hasValue && ["Return", (day) => ifKnown(day.roas)],
    (view.fee_percent || view.fee_cpm || any("fees")) && ["Fees", (day) => amount(day.fees)],
    any("late_wins") && ["Late wins", (day) => count(day.late_wins)],
    any("corrections") && ["Corrections", (day) => amount(day.corrections)],
  ].filter(Boolean);
}

export function showDays(kind, view, days) {
  const columns = measures(kind, view, days);
  showFigures("today", columns.map(([label, text]) => [label, text(days[0])]));
  byId("today-note").hidden = view.objective === "profit";
  showTable("days", [["Date", (day) => dateText(day.date)], ["Spent", (day) => amount(day.spent)], ...columns], days);
}

export function showLimits(view, today) {
  const dates = ({ first_date: first, last_date: last }) => (first ? rangeText(first, last) : "All days");
  // Money that is held for an earlier day counts only in a window that has that day.
  const held = (limit) => (limit.first_date >= today ? view.period.held : view.total.held);
  const left = (limit) => Math.max(limit.budget - limit.spent - held(limit), 0);
  byId("budgets").hidden = !view.limits.length;
  showTable("limits", [
    ["Budget", (limit) => [labelOf(limit.setting).replace(" budget", ""), dates(limit)].join("\n")],
    ["Limit", (limit) => amount(limit.budget)],
    ["Spent", (limit) => amount(limit.spent)],
    ["Held", (limit) => amount(held(limit))],
    ["Left", (limit) => amount(left(limit))],
  ], view.limits);
}

// A deal's longest budget says how many impressions are owed.
export function showDeal(view) {
  byId("deal").hidden = !view.contract_cpm;
  if (!view.contract_cpm) return;
  const { budget, spent, first_date: first, last_date: last } = view.limits.at(-1);
  const costCpm = view.contract_cpm * (1 + (view.fee_percent ?? 0) / 100) + (view.fee_cpm ?? 0);
  const [owed, delivered] = [Math.floor(1000 * budget / costCpm + 1e-6), Math.round(1000 * spent / costCpm)];
  setText(byId("deal-title"), `The deal's impressions${first ? `, ${rangeText(first, last)}` : ""}`);
  showFigures("deal-figures", [
    ["Owed", count(owed)],
    ["Delivered", `${count(delivered)} (${ratio(delivered, owed, percent)})`],
    ["Still to deliver", count(Math.max(owed - delivered, 0))],
  ]);
}

// Besides the flight, only those that say something.
export function showSettings(kind, view) {
  const isShownElsewhere = (name) => ["id", "name", "account", "currency", "paused", "start", "end", "timezone"].includes(name)
    || name.endsWith("_budget");
  const hasNoEffect = (name) => view.contract_cpm && ["objective", "auction"].includes(name);
  const telling = Object.values(FIELDS).filter(({ name, campaignOnly }) =>
    !isShownElsewhere(name) && !hasNoEffect(name) && (kind === "campaign" || !campaignOnly) && view[name] && view[name].length !== 0);
  showFigures("settings", [
    ["Start", momentText(view.start, view.timezone)],
    ["End", view.end ? momentText(view.end, view.timezone) : "None"],
    ["Time zone", view.timezone],
    ...telling.map(({ name, label }) => [label, settingText(name, view[name], view)]),
  ]);
}

export function showEdits(view, edits) {
  // Undoing the edits one by one gives the currency and the zone that each was made in.
  let before = view;
  const items = edits.map(({ time, fields }) => {
    const side = (which) => Object.fromEntries(Object.entries(fields).map(([name, change]) => [name, change[which]]));
    const after = { ...before, ...side("new") };
    before = { ...before, ...side("old") };
    const lines = Object.keys(fields).map((name) => make("p", {}, changeText(name, before, after)));
    return make("li", {}, make("time", { className: "muted" }, momentText(time, view.timezone)), ...lines);
  });
  setChildren(byId("edits"), items.length ? items : [make("li", { className: "muted" }, "None yet.")]);
}
