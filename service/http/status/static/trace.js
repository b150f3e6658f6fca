// The part of the form that uploads a trace, with the options for reading it.

import { Refusal, call, callForSettings, pathOf } from "./api.js";
import { choice, labelled, number, words } from "./controls.js";
import { sentence } from "./messages.js";
import { count, make } from "./text.js";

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
/** @type {[string, string, any, string?][]} */
const OPTION_ROWS = [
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
];
const OPTIONS = OPTION_ROWS.map(([option, label, control, hint]) => ({ option, name: `trace-${option}`, label, control, hint }));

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

export const traceLabel = (name) => [FILE, ...OPTIONS].find((option) => option.name === name)?.label ?? name;

const CHANGED_ON_DISK = "has changed on disk since it was chosen; choose it again";

// A browser will not read a file that has changed since it was chosen, and says only that it failed.
async function isStillReadable(form, file) {
  const isReadable = await file.slice(0, 1).arrayBuffer().then(() => true, () => false);
  if (!isReadable) forget(form, file); // or choosing the same file again would do nothing
  return isReadable;
}

function forget(form, file) {
  if (form.controlOf(FILE.name).files[0] === file) form.controlOf(FILE.name).value = "";
}

// The file with its options, if one is chosen.
export async function chosenTrace(form) {
  const file = form.controlOf(FILE.name)?.files[0];
  if (!file) return undefined;
  if (!(await isStillReadable(form, file))) throw Refusal.ofField(FILE.name, CHANGED_ON_DISK);
  const typed = OPTIONS.map(({ option, name }) => [option, form.controlOf(name).value.trim()]);
  return { file, options: Object.fromEntries(typed.filter(([, value]) => value)) };
}

// The service names an option as the API and the command line do: price_unit (--price-unit).
const withLabels = (message) => message.replace(/(\w+) \(--[\w-]+\)/g, (_, option) => `“${traceLabel(`trace-${option}`)}”`);

// Gives whether it was taken, and a sentence on that.
export async function uploadTrace(form, { file, options }) {
  const { id, plan: before } = form.stored.view;
  let plan;
  try {
    plan = await call("PUT", `v1/${pathOf("campaign", id)}/trace?${new URLSearchParams(options)}`, file);
  } catch (error) {
    if (error.isFinal) return notTaken("was not", withLabels(error.faults[0]?.message ?? error.message));
    plan = (await callForSettings("GET", "campaign", id).catch(() => undefined))?.view.plan;
    // If only the reply was lost, the plan is a new one.
    if (plan?.source !== "upload" || plan.made_at === before?.made_at) {
      return (await isStillReadable(form, file)) ? notTaken("may not have been", error.message) : notTaken("was not", `it ${CHANGED_ON_DISK}`);
    }
  }
  forget(form, file);
  return { isTaken: true, text: plan ? `Planned from ${count(plan.rows)} auctions.` : "The trace gave no plan." };
}

const notTaken = (was, why) => ({ isTaken: false, text: sentence(`The trace ${was} taken: ${why}`) });
