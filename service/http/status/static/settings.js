// The settings that the page shows and edits.

import { choice, dayparts, frequencyCaps, moment, money, number, words, yesOrNo, zoneName } from "./controls.js";

// `usual` is what a new one starts with. A field is for both kinds unless it is `campaignOnly`.
// One with an `objective` applies only under that.
const field = (name, label, control, more = {}) => ({ name, label, control, ...more });
const forCampaigns = (...fields) => fields.map((each) => ({ ...each, campaignOnly: true }));

const OBJECTIVES = { profit: "Value minus cost", value: "Value", conversions: "Conversions" };

export const GROUPS = {
  Identity: [
    field("id", "Id", words({ maxLength: 128 }), { isFixed: true, hint: "What the ad server calls it. It cannot be changed." }),
    field("name", "Name", words({ maxLength: 200 })),
    ...forCampaigns(field("account", "Account", words(), { isFixed: true, hint: "The id of a shared budget. It cannot be changed." })),
    field("currency", "Currency", words({ maxLength: 3 }), { usual: "USD" }),
  ],
  Budgets: [
    field("daily_budget", "Daily budget", money, { hint: "Set one budget or several. All apply." }),
    field("weekly_budget", "Weekly budget", money, { hint: "From Monday." }),
    field("monthly_budget", "Monthly budget", money),
    field("total_budget", "Total budget", money, { hint: "Needs an end, or another budget." }),
  ],
  Flight: [
    field("timezone", "Time zone", zoneName, { usual: "UTC", hint: "Days, dates and hours are in this zone." }),
    field("start", "Start", moment, { hint: "If empty, when it is created." }),
    field("end", "End", moment),
    field("paused", "Paused", yesOrNo, { usual: false }),
    field("prorate_first_day", "Prorate the first day", yesOrNo, { usual: false }),
    ...forCampaigns(field("dayparts", "Active hours", dayparts, { usual: [], hint: "With none, every hour." })),
  ],
  Goal: forCampaigns(
    field("objective", "Objective", choice(OBJECTIVES), { usual: "profit", hint: "What the budget buys the most of." }),
    field("target_roas", "Target return", number("× spend"), { objective: "value", hint: "Optional: the least value over spend." }),
    field("target_cpa", "Target cost per action", money, { objective: "conversions", hint: "Optional: the most for one conversion." }),
  ),
  Bidding: forCampaigns(
    field("billing", "Billing", choice({ impression: "By the impression", click: "By the click" }), { usual: "impression" }),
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
