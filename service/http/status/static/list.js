// The list of campaigns. Its search and page live in the address, so links and Back work.

import { call } from "./api.js";
import { amount, byId, setText, showVerdict, totalMu } from "./text.js";

const TYPING_PAUSE_MS = 200;

let shown = { q: "", page: 1, pages: 1 };
let rowsById = new Map();
let typing;

function address(q, page) {
  return `#${new URLSearchParams({ ...(q && { q }), ...(page > 1 && { page }) })}`;
}

export const list = {
  section: byId("list"),

  async load(place) {
    const q = place.get("q") ?? "";
    const page = Math.max(parseInt(place.get("page"), 10) || 1, 1);
    return { q, page, ...(await call("GET", `internal/campaigns?${new URLSearchParams({ q, page })}`)) };
  },

  show({ q, page, rows, matches, page_size: pageSize }) {
    shown = { q, page, pages: Math.max(Math.ceil(matches / pageSize), 1) };
    if (page > shown.pages) return location.replace(address(q, shown.pages));
    document.title = "Campaigns · pacer";
    if (document.activeElement !== byId("search") && !typing) byId("search").value = q;
    byId("back").href = address(q, page);
    byId("table").hidden = byId("pages").hidden = !matches;
    byId("empty").hidden = matches > 0;
    setText(
      byId("empty"),
      q
        ? `No campaign has “${q}” in its id or name.`
        : "No campaigns yet. Create one with PUT /v1/campaigns/{id}, or watch some with pacer demo.",
    );
    const [first, last, all] = [(page - 1) * pageSize + 1, Math.min(page * pageSize, matches), matches]
      .map((count) => count.toLocaleString("en"));
    setText(byId("range"), `${first}–${last} of ${all}`);
    // Not `disabled`: that would take the focus from a button at the last page.
    byId("previous").ariaDisabled = page === 1;
    byId("next").ariaDisabled = page === shown.pages;
    showRows(rows);
  },
};

// Rows are kept from one refresh to the next, so that focus and clicks survive it.
function showRows(rows) {
  const body = byId("rows");
  const focused = document.activeElement;
  rowsById = new Map(rows.map((row) => [row.id, fill(rowsById.get(row.id) ?? newRow(), row)]));
  const wanted = [...rowsById.values()];
  if (wanted.length !== body.rows.length || wanted.some((row, i) => row !== body.rows[i])) {
    body.replaceChildren(...wanted);
    if (body.contains(focused)) focused.focus({ preventScroll: true });
  }
}

const newRow = () => byId("row").content.firstElementChild.cloneNode(true);

function fill(element, row) {
  const part = (selector) => element.querySelector(selector);
  const { campaign } = row;
  part("a").href = `#${new URLSearchParams({ campaign: row.id })}`;
  setText(part("a"), campaign?.name?.trim() || row.id);
  setText(part("small"), campaign?.name?.trim() ? row.id : "");
  showVerdict(part(".badge"), row);
  setText(part(".why"), row.why);
  setText(part(".mu"), campaign ? totalMu(campaign).toFixed(2) : "");
  part(".amounts").hidden = part(".bar").hidden = !campaign;
  if (campaign) {
    const { period: { spent, budget }, planned_spend: planned } = campaign;
    const share = (value) => `${budget ? Math.min(100 * value / budget, 100) : 0}%`;
    setText(part(".amounts"), `${amount(spent)} of ${amount(budget)} ${campaign.currency}`);
    part(".bar").title = `The mark is the plan: ${amount(planned)}`;
    part(".bar i").style.width = share(spent);
    part(".bar b").style.left = share(planned);
  }
  return element;
}

function turn(by) {
  const page = shown.page + by;
  if (page >= 1 && page <= shown.pages) location.hash = address(shown.q, page);
}

byId("previous").addEventListener("click", () => turn(-1));
byId("next").addEventListener("click", () => turn(1));
byId("search").addEventListener("input", ({ target }) => {
  clearTimeout(typing);
  typing = setTimeout(() => {
    typing = undefined;
    const stillHere = !location.hash.includes("campaign=");
    if (stillHere) location.replace(address(target.value.trim(), 1));
  }, TYPING_PAUSE_MS);
});
