// The figures and tables of one campaign or account.

import { FIELDS, labelOf, settingText } from "./settings.js";
import { amount, byId, count, make, percent, ratio, setChildren } from "./text.js";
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

// What is measured of each day, where it applies.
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
    ["CPM", (day) => ratio(1000 * day.spent, day.wins, amount)],
    hasClicks && ["Clicks", (day) => count(day.clicks)],
    hasClicks && ["Cost per click", (day) => ratio(day.spent, day.clicks, amount)],
    hasClicks && ["Unbilled clicks", (day) => (day.unbilled_clicks ? `${count(day.unbilled_clicks)} (${amount(day.unbilled)})` : "0")],
    hasConversions && ["Conversions", (day) => count(day.conversions)],
    hasConversions && ["Cost per action", (day) => ratio(day.spent, day.conversions, amount)],
    hasValue && ["Value", (day) => amount(day.value)],
    hasValue && ["Return", (day) => ratio(day.value, day.spent, amount)],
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

export function showLimits(view) {
  const dates = ({ first_date: first, last_date: last }) => (first ? rangeText(first, last) : "All days");
  showTable("limits", [
    ["Budget", (limit) => [labelOf(limit.setting).replace(" budget", ""), dates(limit)].join("\n")],
    ["Limit", (limit) => amount(limit.budget)],
    ["Spent", (limit) => amount(limit.spent)],
    ["Left", (limit) => amount(Math.max(limit.budget - limit.spent, 0))],
  ], view.limits);
}

// Besides the flight, only those that say something.
export function showSettings(kind, view) {
  const isShownElsewhere = (name) => ["id", "name", "account", "currency", "paused", "start", "end", "timezone"].includes(name)
    || name.endsWith("_budget");
  const telling = Object.values(FIELDS).filter(({ name, campaignOnly }) =>
    !isShownElsewhere(name) && (kind === "campaign" || !campaignOnly) && view[name] && view[name].length !== 0);
  showFigures("settings", [
    ["Start", momentText(view.start, view.timezone)],
    ["End", view.end ? momentText(view.end, view.timezone) : "None"],
    ["Time zone", view.timezone],
    ...telling.map(({ name, label }) => [label, settingText(name, view[name], view)]),
  ]);
}

export function showEdits(view, edits) {
  const change = ([name, { old, new: value }]) =>
    make("p", {}, `${labelOf(name)}: ${settingText(name, old, view)} → ${settingText(name, value, view)}`);
  const items = edits.map(({ time, fields }) =>
    make("li", {}, make("time", { className: "muted" }, momentText(time, view.timezone)), ...Object.entries(fields).map(change)));
  setChildren(byId("edits"), items.length ? items : [make("li", { className: "muted" }, "None yet.")]);
}
