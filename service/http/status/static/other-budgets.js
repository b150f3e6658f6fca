// The forecast of what other budgets would buy, as a curve and as a table.

import { drawOtherBudgets } from "./charts.js";
import { showTable } from "./tables.js";
import { amount, byId, count, ratio, setText } from "./text.js";

export function showOtherBudgets(kind, view, curve) {
  byId("others").hidden = kind !== "campaign" || !view.period.budget || Boolean(view.contract_cpm);
  byId("others-figures").hidden = !curve.length;
  setText(byId("others-note"), curve.length ? note(view, curve) : "There is no forecast until it has a plan or a win.");
  if (!curve.length) return;
  // The forecast is in predicted results, and a target is about real ones.
  const points = curve.map((point) => ({ ...point, gain: point.value * view.prediction_ratio }));
  const distance = (point) => Math.abs(point.budget - view.period.budget);
  points.reduce((nearest, point) => (distance(point) < distance(nearest) ? point : nearest)).isPresent = true;
  const counts = view.objective === "conversions";
  const label = counts ? "Conversions" : "Value";
  drawOtherBudgets(label, points);
  showTable("others-table", [
    ["Budget", (point) => `${amount(point.budget)}${point.extrapolated ? " *" : ""}${point.isPresent ? " (now)" : ""}`],
    ["Spend", (point) => amount(point.spend)],
    [label, (point) => amount(point.gain)],
    counts
      ? ["Cost per action", (point) => ratio(point.spend, point.gain, amount)]
      : ["Return", (point) => ratio(point.gain, point.spend, amount)],
    ["Wins", (point) => count(point.wins)],
  ], points);
}

function note(view, curve) {
  return [
    `For a whole ${view.limits.some((limit) => limit.first_date) ? "day" : "flight"}.`,
    view.prediction_ratio !== 1 && "Predictions are corrected by the conversions reported.",
    view.account && "The account's budget is left out.",
    curve.some((point) => point.extrapolated)
      && "A dashed line or a * is extrapolated: it rests on an assumed curve or on few wins.",
  ].filter(Boolean).join(" ");
}
