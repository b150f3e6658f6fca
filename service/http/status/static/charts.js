// Time charts in a campaign's own time zone, drawn by uPlot.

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

function options(zone, lines, valueText) {
  const axis = { stroke: colour("muted"), grid: { stroke: colour("line"), width: 1 }, ticks: { show: false } };
  const timeTicks = (plot, ticks, _axis, _space, stepS) =>
    ticks.map(timeText(zone, tickParts(stepS, plot.scales.x.max - plot.scales.x.min)));
  const short = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
  const moment = timeText(zone, { ...DATE, ...SECOND });
  return {
    width: 0,
    height: HEIGHT_PX,
    tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1000), zone),
    cursor: { drag: { x: false }, y: false },
    scales: { y: { range: (_, least, most) => [Math.min(least ?? 0, 0) * 1.05, most > 0 ? most * 1.05 : 1] } },
    axes: [
      { ...axis, space: 75, size: 30, values: timeTicks },
      { ...axis, size: 48, values: (_, ticks) => ticks.map(short.format) },
    ],
    series: [
      { label: "Time", value: (_, seconds) => moment(seconds) },
      ...lines.map((line) => ({
        width: 2,
        points: { show: false },
        value: (_, value) => (value == null ? "–" : valueText(value)),
        ...line,
      })),
    ],
  };
}

// Gives a function that draws data in the box.
function chart(box, lines, valueText) {
  let plot, plotZone;
  const fit = () => box.clientWidth && plot?.setSize({ width: box.clientWidth, height: HEIGHT_PX });
  new ResizeObserver(() => plot?.width !== box.clientWidth && requestAnimationFrame(fit)).observe(box);
  return (zone, data) => {
    if (zone === plotZone) return plot.setData(data);
    plot?.destroy();
    plotZone = zone;
    plot = new uPlot({ ...options(knownZone(zone) ?? "UTC", lines, valueText), width: box.clientWidth }, data, box);
  };
}

const drawSpend = chart(
  byId("spend-chart"),
  [
    { label: "Budget", stroke: colour("broken"), width: 1, dash: [2, 4] },
    { label: "Planned", stroke: colour("muted"), width: 1.5 },
    { label: "Actual", stroke: colour("accent"), width: 2.5 },
    { label: "Forecast", stroke: colour("forecast"), dash: [6, 6] },
  ],
  amount,
);
const drawMu = chart(byId("mu-chart"), [{ label: "μ", stroke: colour("fine") }], (mu) => mu.toFixed(3));

export function drawCharts(campaign, { times_s: times, planned, actual, forecast, mu }) {
  const budget = times.map(() => campaign.period.budget);
  drawSpend(campaign.timezone, [times, budget, planned, actual, forecast]);
  drawMu(campaign.timezone, [times, mu]);
}
