// The kinds of form control. Each has:
//   build(value, settings)  gives its element, showing that value
//   read(element, settings) gives or promises what to send, or throws an Error that says what is wrong
//   text(value, settings)   gives the value in words

import { findAccount, suggestAccounts } from "./accounts.js";
import { exactAmount, make } from "./text.js";
import { knownZone, momentOf, momentText, wallClock } from "./zones.js";

const WEEKDAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];
const capital = (word) => word[0].toUpperCase() + word.slice(1);

export const words = (properties = {}) => ({
  build: (value) => make("input", { autocomplete: "off", value: value ?? "", ...properties }),
  read: (input) => input.value.trim() || null,
  text: String,
});

// As typed, so that no digit is lost to a float.
function digits(input) {
  const typed = input.value.trim();
  if (typed && !/^(\d+\.?\d*|\.\d+)$/.test(typed)) {
    throw new Error(`“${typed}” should be digits, with a point for decimals and no separators, as in 1500.50`);
  }
  return typed || null;
}

export const number = (unit) => ({
  build: (value) => make("input", {
    inputMode: "decimal",
    autocomplete: "off",
    value: value?.toLocaleString("en", { useGrouping: false, maximumFractionDigits: 9 }) ?? "",
  }),
  read: digits,
  text: (value) => `${Number(value)} ${unit}`,
  isNumber: true,
});

export const money = { ...number(), text: (value, { currency }) => `${exactAmount(value)} ${currency}` };

export const choice = (labels) => ({
  build: (chosen) => make("select", {}, ...Object.entries(labels).map(([value, label]) =>
    make("option", { value, selected: value === chosen }, label))),
  read: (select) => select.value || null,
  text: (value) => labels[value] ?? value,
});

export const yesOrNo = {
  build: (checked) => make("input", { type: "checkbox", checked: Boolean(checked) }),
  read: (input) => input.checked,
  text: (value) => (value ? "yes" : "no"),
};

export const zoneName = {
  ...words(),
  build(value) {
    const input = words().build(value);
    input.setAttribute("list", "zones");
    return input;
  },
};

export const currencyCode = { ...words({ maxLength: 3 }), read: (input) => input.value.trim().toUpperCase() || null };

export const accountName = {
  ...words(),
  build: (value) => suggestAccounts(words().build(value)),
  read: async (input) => (input.value.trim() ? (await findAccount(input.value.trim())).id : null),
};

export const moment = {
  build: (value, { timezone }) =>
    make("input", { type: "datetime-local", max: "2999-12-31T23:59", value: value ? wallClock(value, timezone) : "" }),
  read(input, { timezone }) {
    if (input.validity.badInput) throw new Error("needs both a date and a time");
    if (!input.value) return null;
    if (!input.validity.valid) throw new Error(input.validationMessage);
    if (!knownZone(timezone)) throw new Error(`cannot be read, as this browser knows no time zone “${timezone}”`);
    const iso = momentOf(input.value, timezone);
    if (!iso) throw new Error(`is a time that the clocks skip in ${timezone}`);
    return iso;
  },
  text: (value, { timezone }) => `${momentText(value, timezone)} (${timezone})`,
};

// A list, with a row of controls for each item.
function rows(noun, blank, buildRow, readRow, textOf) {
  function row(item) {
    const remove = make("button", { type: "button", ariaLabel: `Remove this ${noun}` }, "Remove");
    const element = make("div", { className: "item" }, ...buildRow(item), remove);
    remove.addEventListener("click", () => {
      const list = element.parentElement;
      list.lastElementChild.focus();
      element.remove();
      list.dispatchEvent(new Event("input", { bubbles: true }));
    });
    return element;
  }
  return {
    isList: true,
    build(items) {
      const add = make("button", { type: "button" }, `Add a ${noun}`);
      add.addEventListener("click", () => {
        add.before(row(blank));
        add.previousElementSibling.querySelector("input").focus();
      });
      return make("div", { className: "items" }, ...(items ?? []).map(row), add);
    },
    read: (list) => [...list.querySelectorAll(".item")].map((item) => readRow([...item.querySelectorAll("input")])),
    text: (items) => items.map(textOf).join("; ") || "none",
  };
}

const short = (value, ariaLabel, inputMode) => make("input", { className: "short", value, ariaLabel, inputMode });

export const frequencyCaps = rows(
  "frequency cap",
  { impressions: 3, hours: 24 },
  ({ impressions, hours }) =>
    [short(impressions, "Impressions", "numeric"), "per user in", short(hours, "Hours", "decimal"), "hours"],
  ([impressions, hours]) => ({ impressions: Number(digits(impressions)), hours: Number(digits(hours)) }),
  ({ impressions, hours }) => `${impressions} per user in ${hours} h`,
);

function clockTime(input) {
  const typed = input.value.trim().padStart(5, "0");
  if (!/^(([01]\d|2[0-3]):[0-5]\d|24:00)$/.test(typed)) throw new Error(`“${input.value}” should be a time such as 09:00 or 24:00`);
  return typed;
}

export const dayparts = rows(
  "time of day",
  { days: WEEKDAYS.slice(0, 5), start: "09:00", end: "17:00" },
  ({ days, start, end }) => [
    ...WEEKDAYS.map((day) => make("label", { className: "tick" }, yesOrNo.build(days.includes(day)), capital(day))),
    short(start, "From", "text"),
    "to",
    short(end, "Until", "text"),
  ],
  (inputs) => {
    const days = WEEKDAYS.filter((_, place) => inputs[place].checked);
    if (!days.length) throw new Error("each time of day needs at least one weekday");
    return { days, start: clockTime(inputs.at(-2)), end: clockTime(inputs.at(-1)) };
  },
  ({ days, start, end }) => `${days.length === 7 ? "Every day" : days.map(capital).join(", ")} ${start}–${end}`,
);

// One labelled control. `field` has a name, a label, a control and perhaps a hint.
export function labelled({ name, label, control, hint }, value = undefined, settings = {}) {
  const element = Object.assign(control.build(value, settings), { id: `field-${name}` });
  const title = make(control.isList ? "span" : "label", { id: `label-${name}`, htmlFor: element.id }, label);
  if (control.isList) element.setAttribute("role", "group");
  if (control.isList) element.setAttribute("aria-labelledby", title.id);
  if (hint) element.setAttribute("aria-describedby", `hint-${name}`);
  const className = control.isList ? "field wide" : "field";
  return make("div", { className }, title, element, hint && make("small", { id: `hint-${name}`, className: "muted" }, hint));
}
