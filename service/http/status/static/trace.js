// The part of the form that uploads a trace, with the options for reading it.

import { call, pathOf } from "./api.js";
import { choice, labelled, number, words } from "./controls.js";
import { byId, count, make } from "./text.js";

const UNITS = {
  cpm: "CPM",
  per_impression: "Per impression",
  micros: "Micros",
  cpm_micros: "CPM in micros",
  nanos: "Nanos",
  cpm_nanos: "CPM in nanos",
};
const named = (...names) => Object.fromEntries(names.map((name) => [name, name]));
const detected = (labels) => choice({ "": "Detect", ...labels });
const OPTIONS = [
  ["timestamp_column", "Time column", words({ placeholder: "timestamp" })],
  ["value_column", "Value column", words({ placeholder: "value" })],
  ["price_column", "Price column", words({ placeholder: "price" })],
  ["bid_column", "Bid column", words({ placeholder: "bid" })],
  ["price_unit", "Price unit", choice(UNITS)],
  ["value_unit", "Value unit", choice({ "": "As prices", ...UNITS })],
  ["sample_rate", "Sample rate", number(), "0.01 if the file has 1% of the auctions."],
  ["fit", "Fit", choice({ clock: "By time of day", stretch: "Stretch over the period" })],
  ["time_unit", "Time unit", detected(named("seconds", "milliseconds", "microseconds", "minutes", "hours"))],
  ["timezone", "Zone of its times", words({ placeholder: "the campaign's" })],
  ["date_order", "Date order", detected({ dmy: "Day first", mdy: "Month first", ymd: "Year first" })],
  ["decimal_mark", "Decimal mark", detected(named("point", "comma"))],
  ["encoding", "Encoding", words({ placeholder: "UTF-8" })],
  ["sheet", "Sheet", words()],
].map(([option, label, control, hint]) => ({ option, name: `trace-${option}`, label, control, hint }));

const FILE = {
  name: "trace",
  label: "Trace file",
  control: { build: () => make("input", { type: "file" }) },
  hint: "Optional: a past day of auctions, with a time, a value and a price for each. It gives the campaign a plan.",
};

export const traceFields = () => [
  Object.assign(labelled(FILE), { className: "field wide" }),
  make("details", { className: "wide" },
    make("summary", {}, "How to read the file"),
    make("div", { className: "fields" }, ...OPTIONS.map((option) => labelled(option)))),
];

export const chosenTrace = () => byId("field-trace")?.files[0];

// Gives a sentence on the plan.
export async function uploadTrace(id) {
  const typed = OPTIONS.map(({ option, name }) => [option, byId(`field-${name}`).value.trim()]);
  const query = new URLSearchParams(typed.filter(([, value]) => value));
  const plan = await call("PUT", `v1/${pathOf("campaign", id)}/trace?${query}`, chosenTrace());
  return plan ? `Planned from ${count(plan.rows)} auctions.` : "The trace gave no plan.";
}
