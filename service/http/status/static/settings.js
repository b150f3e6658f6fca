// The settings that the page shows and edits.

import {
  accountName, choice, currencyCode, dayparts, frequencyCaps, moment, money, number, words, yesOrNo, zoneName,
} from "./controls.js";

/**
 * @typedef {object} Field
 * @property {string} name
 * @property {string} label
 * @property {any} control
 * @property {string} [hint]
 * @property {Record<string, string>} [hints] by kind, where they differ
 * @property {any} [usual] what a new one starts with
 * @property {boolean} [staysSet] it cannot be cleared; true of all that have a `usual`
 * @property {boolean} [isFixed] once it is created
 * @property {boolean} [isAlwaysSent] for a new one, so that its review shows it
 * @property {boolean} [campaignOnly]
 * @property {Record<string, string[]>} [needs] it applies only under these values of other settings
 */

/** @returns {Field} */
const field = (name, label, control, more = {}) => ({ name, label, control, ...more });
/** @type {(...fields: Field[]) => Field[]} */
const forCampaigns = (...fields) => fields.map((each) => ({ ...each, campaignOnly: true }));

const OBJECTIVES = { profit: "Value minus cost", value: "Value", conversions: "Conversions" };

export const GROUPS = {
  Identity: [
    field("id", "Id", words({ maxLength: 128 }), { isFixed: true, hint: "What the ad server calls it. It cannot be changed." }),
    field("name", "Name", words({ maxLength: 200 })),
    ...forCampaigns(field("account", "Account", accountName, { isFixed: true, hint: "Optional: type its name. It cannot be changed." })),
    field("currency", "Currency", currencyCode, { usual: "USD", isAlwaysSent: true }),
  ],
  Budgets: [
    field("daily_budget", "Daily budget", money, {
      hints: { campaign: "Set one budget or several. All apply.", account: "All that are set apply. With none it is only a group." },
    }),
    field("weekly_budget", "Weekly budget", money, { hint: "From Monday." }),
    field("monthly_budget", "Monthly budget", money),
    field("total_budget", "Total budget", money, {
      hints: { campaign: "Needs an end, or another budget.", account: "Alone, and with no end, it makes a prepaid wallet." },
    }),
  ],
  Flight: [
    field("timezone", "Time zone", zoneName, { usual: "UTC", isAlwaysSent: true, hint: "Days, dates and hours are in this zone." }),
    field("start", "Start", moment, { staysSet: true, hint: "By default, when it is created." }),
    field("end", "End", moment),
    field("paused", "Paused", yesOrNo, { usual: false }),
    field("prorate_first_day", "Prorate the first day", yesOrNo, { usual: false }),
    ...forCampaigns(field("dayparts", "Active hours", dayparts, { usual: [], hint: "With none, every hour." })),
  ],
  Goal: forCampaigns(
    field("objective", "Objective", choice(OBJECTIVES), { usual: "profit", hint: "What the budget buys the most of." }),
    field("target_roas", "Target return", number("× spend"), {
      needs: { objective: ["value"] },
      hint: "Optional: the least value over spend.",
    }),
    field("target_cpa", "Target cost per action", money, {
      needs: { objective: ["conversions"] },
      hint: "Optional: the most for one conversion.",
    }),
    field("conversion_window_hours", "Conversion window (hours)", number("h"), {
      needs: { objective: ["value", "conversions"] },
      hint: "Optional: no conversion comes later than this.",
    }),
  ),
  Costs: forCampaigns(
    field("billing", "Billing", choice({ impression: "By the impression", click: "By the click" }), { usual: "impression" }),
    field("max_cpc", "Maximum cost per click", money, { needs: { billing: ["click"] } }),
    field("contract_cpm", "Deal rate (CPM)", money, {
      needs: { billing: ["impression"] },
      hint: "Makes it a deal: each impression costs this.",
    }),
    field("fee_percent", "Fee (% of the price)", number("%"), { hint: "Budgets and targets include fees." }),
    field("fee_cpm", "Fee (CPM)", money),
  ),
  Bidding: forCampaigns(
    field("delivery", "Delivery", choice({ optimal: "Best value", even: "Even", asap: "As soon as possible" }), { usual: "optimal" }),
    field("auction", "Auction", choice({ second_price: "Second price", first_price: "First price" }), { usual: "second_price" }),
    field("max_bid_cpm", "Maximum bid (CPM)", money),
    field("min_spend", "Minimum spend", money, { hint: "For each period, where the objective is value minus cost. Bids may pass their value to reach it." }),
    field("holds", "Holds", choice({ full: "The whole bid", expected: "Its expected cost" }), {
      usual: "full",
      hint: "What is set aside until a bid's notice comes.",
    }),
    field("hold_seconds", "Hold for (seconds)", number("s"), { usual: 60 }),
    field("frequency_caps", "Frequency caps", frequencyCaps, { usual: [] }),
  ),
};

export const FIELDS = Object.fromEntries(Object.values(GROUPS).flat().map((each) => [each.name, each]));

export const labelOf = (name) => FIELDS[name]?.label ?? name;

// A setting that only the API changes has no field, and is shown as it is stored.
export function settingText(name, value, settings) {
  if (value === null || value === undefined) return "not set";
  return FIELDS[name]?.control.text(value, settings) ?? String(value);
}

// Each side is given in the currency and the zone that it had.
export const changeText = (name, before, after) =>
  `${labelOf(name)}: ${settingText(name, before[name], before)} → ${settingText(name, after[name], after)}`;

// The service's messages call a setting by its name in the API.
export const inPlainWords = (message) =>
  message.replace(/\b[a-z]+(_[a-z]+)+\b/g, (name) => FIELDS[name]?.label ?? name);
