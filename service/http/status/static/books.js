// The latest charges and credits of one campaign or account.

import { call, pathOf } from "./api.js";
import { showTable } from "./tables.js";
import { byId, exactAmount, setText } from "./text.js";
import { dateText, momentText } from "./zones.js";

let asking; // the call that is under way

function showList(id, note, columns, rows) {
  setText(byId(`${id}-note`), rows.length ? "" : note);
  byId(`${id}-table`).parentElement.hidden = !rows.length;
  showTable(`${id}-table`, columns.filter(Boolean), rows);
}

export function showCredits(kind, view, credits) {
  byId("credits").hidden = !credits.length && (kind === "campaign" || view.total_budget === null);
  showList("credits", "None yet.", [
    ["Time", (credit) => momentText(credit.time, view.timezone)],
    ["Credit", (credit) => credit.id],
    ["Amount", (credit) => exactAmount(credit.amount)],
  ], credits);
}

export function clearCharges() {
  asking = undefined;
  showList("charges", "Looking…", [], []);
}

// They come in their own time, so that a long journal does not hold up the rest of the page.
export async function showCharges(kind, view) {
  if (asking) return;
  const mine = (asking = call("GET", `internal/${pathOf(kind, view.id)}/charges`));
  const reply = await mine.catch((error) => ({ charges: [], note: `They cannot be read now: ${error.message}.` }));
  if (asking !== mine) return;
  asking = undefined;
  const { charges, is_kept: isKept, note = isKept ? "The journal has none." : "This service keeps no journal." } = reply;
  const any = (holds) => charges.some(holds);
  showList("charges", note, [
    ["Time", (charge) => momentText(charge.time, view.timezone)],
    kind === "account" && ["Campaign", (charge) => charge.campaign_id],
    ["For", (charge) => charge.type],
    ["Amount", (charge) => `${exactAmount(charge.amount)} ${charge.currency}`],
    any((charge) => Number(charge.fees)) && ["Of which fees", (charge) => exactAmount(charge.fees)],
    ["Counts on", (charge) => dateText(charge.date)],
    ["Auction", (charge) => charge.auction_id ?? ""],
    any((charge) => charge.ad_id) && ["Ad", (charge) => charge.ad_id ?? ""],
    any((charge) => charge.note) && ["Note", (charge) => charge.note ?? ""],
  ], charges);
}
