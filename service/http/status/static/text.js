// Figures and states as words. Everything reaches the page as text, never as markup.

export const byId = (id) => document.getElementById(id);

export function setText(element, text) {
  // Writing the same text again would drop a selection and make a screen reader repeat it.
  if (element.textContent !== text) element.textContent = text;
}

export function amount(value) {
  const small = value !== 0 && Math.abs(value) < 0.1;
  const digits = small
    ? { maximumSignificantDigits: 2 }
    : { minimumFractionDigits: 2, maximumFractionDigits: 2 };
  return value.toLocaleString("en", digits);
}

export const percent = (share) => `${(100 * share).toFixed(1)}%`;

export const totalMu = (campaign) => campaign.mu + (campaign.account_mu ?? 0);

const NOT_BIDDING = {
  paused: "Paused",
  not_started: "Not started",
  ended: "Ended",
  outside_daypart: "Off hours",
  budget_exhausted: "Budget spent",
  budget_held: "Budget held",
  account_inactive: "Account inactive",
  account_budget_exhausted: "Account spent",
};

function verdict({ campaign, health, off_plan: offPlan }) {
  if (!campaign) return "Ledger lost";
  if (health === "broken") return "Overspent";
  if (health === "idle") return NOT_BIDDING[campaign.status] ?? campaign.status;
  if (health === "fine") return "On plan";
  return `${percent(Math.abs(offPlan))} ${offPlan > 0 ? "ahead" : "behind"}`;
}

export function showVerdict(badge, row) {
  badge.dataset.health = row.health;
  setText(badge, verdict(row));
}
