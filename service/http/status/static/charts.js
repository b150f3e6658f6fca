// The charts, drawn by uPlot. Times are in a campaign's own zone.

import { amount, byId } from "./text.js";
import { DATE, MINUTE, knownZone } from "./zones.js";

const HEIGHT_PX = 260;
const DAY_S = 86_400;

const colour = (name) => () => getComputedStyle(document.body).getPropertyValue(`--${name}`);

function timeText(timeZone, parts) {
  const format = new Intl.DateTimeFormat("en-GB", { timeZone, ...parts });
  return (seconds) => (seconds == null ? "–" : format.format(seconds * 1000));
}

const SECOND = { ...MINUTE, second: "2-digit" };

function tickParts(stepS, spanS) {
  if (stepS >= DAY_S) return DATE;
  if (spanS > 1.1 * DAY_S) return { weekday: "short", ...MINUTE };
  return stepS < 60 ? SECOND : MINUTE;
}

const short = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const shortTicks = (_, ticks) => ticks.map(short.format);

// What lies along the foot of a chart: its scale, its ticks and its entry in the legend.
function timeAcross(zone) {
  const moment = timeText(zone, { ...DATE, ...SECOND });
  return {
    tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1000), zone),
    ticks: (plot, ticks, _axis, _space, stepS) =>
      ticks.map(timeText(zone, tickParts(stepS, plot.scales.x.max - plot.scales.x.min))),
    series: { label: "Time", value: (_, seconds) => moment(seconds) },
  };
}

const BUDGET_ACROSS = {
  scale: { time: false, range: (_, _least, most) => [0, most] },
  ticks: shortTicks,
  title: { label: "Budget", labelSize: 20, labelFont: "13px system-ui" },
  series: { label: "Budget", value: (_, budget) => (budget == null ? "–" : amount(budget)) },
};

function options(across, lines, valueText) {
  const axis = { stroke: colour("muted"), grid: { stroke: colour("line"), width: 1 }, ticks: { show: false } };
  return {
    height: HEIGHT_PX,
    tzDate: across.tzDate,
    cursor: { drag: { x: false }, y: false },
    scales: {
      x: across.scale ?? {},
      y: { range: (_, least, most) => [Math.min(least ?? 0, 0) * 1.05, most > 0 ? most * 1.05 : 1] },
    },
    axes: [
      { ...axis, ...across.title, space: 75, size: 30, values: across.ticks },
      { ...axis, size: 48, values: shortTicks },
    ],
    series: [
      across.series,
      ...lines.map((line) => ({
        width: 2,
        points: { show: false },
        value: (_, value) => (value == null ? "–" : valueText(value)),
        ...line,
      })),
    ],
  };
}

// Gives a function that draws data in the box. The chart is built again when its `variant` changes.
function chart(box, optionsFor) {
  let plot, built;
  const fit = () => box.clientWidth && plot?.setSize({ width: box.clientWidth, height: HEIGHT_PX });
  new ResizeObserver(() => plot?.width !== box.clientWidth && requestAnimationFrame(fit)).observe(box);
  return (variant, data) => {
    if (variant === built) return plot.setData(data);
    plot?.destroy();
    built = variant;
    plot = new uPlot({ ...optionsFor(variant), width: box.clientWidth }, data, box);
  };
}

const timeChart = (box, lines, valueText) =>
  chart(box, (zone) => options(timeAcross(knownZone(zone) ?? "UTC"), lines, valueText));

const drawSpend = timeChart(
  byId("spend-chart"),
  [
    { label: "Budget", stroke: colour("broken"), width: 1, dash: [2, 4] },
    { label: "Planned", stroke: colour("muted"), width: 1.5 },
    { label: "Actual", stroke: colour("accent"), width: 2.5 },
    { label: "Forecast", stroke: colour("forecast"), dash: [6, 6] },
  ],
  amount,
);
const drawMu = timeChart(byId("mu-chart"), [{ label: "μ", stroke: colour("fine") }], (mu) => mu.toFixed(3));

export function drawCharts(campaign, { times_s: times, planned, actual, forecast, mu }) {
  const budget = times.map(() => campaign.period.budget);
  drawSpend(campaign.timezone, [times, budget, planned, actual, forecast]);
  drawMu(campaign.timezone, [times, mu]);
}

const drawOthers = chart(byId("others-chart"), (label) => options(BUDGET_ACROSS, [
  { label, stroke: colour("accent"), width: 2.5 },
  { label: "Extrapolated", stroke: colour("forecast"), dash: [6, 6] },
  { label: "Present budget", stroke: colour("text"), points: { show: true, size: 9, fill: colour("text") } },
], amount));

// A stretch of the line is extrapolated if either of its ends is.
export function drawOtherBudgets(label, points) {
  const isGuess = (place) => points[place]?.extrapolated;
  const where = (holds) => points.map((point, place) => (holds(place) ? point.gain : null));
  drawOthers(label, [
    points.map((point) => point.budget),
    where((place) => !isGuess(place)),
    where((place) => isGuess(place - 1) || isGuess(place) || isGuess(place + 1)),
    where((place) => points[place].isPresent),
  ]);
}
