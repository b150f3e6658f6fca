// The list of campaigns or of accounts. What it shows is in the address, so links and Back work.

import { call } from "./api.js";
import { address, amount, byId, count, nameOf, setText, showVerdict, totalMu } from "./text.js";

const TYPING_PAUSE_MS = 200;
// The controls, by their names in the address.
const CONTROLS = { q: byId("search"), status: byId("status"), in: byId("in-account"), sort: byId("sort") };

let shown = { place: {}, page: 1, pages: 1 };
let rowsByKey = new Map();
let typing;

export const list = {
  section: byId("list"),

  async load(params) {
    const place = Object.fromEntries(["view", ...Object.keys(CONTROLS)].map((name) => [name, params.get(name) ?? ""]));
    const kind = place.view === "accounts" ? "account" : "campaign";
    const page = Math.max(parseInt(params.get("page"), 10) || 1, 1);
    const { q, status, in: account, sort } = place;
    const query = address({ q, status, account, sort: sort.replace("-", ""), reverse: sort.startsWith("-"), page });
    return { kind, place, page, ...(await call("GET", `internal/${kind}s?${query.slice(1)}`)) };
  },

  show({ kind, place, page, rows, matches, page_size: pageSize }) {
    shown = { place, page, pages: Math.max(Math.ceil(matches / pageSize), 1) };
    if (page > shown.pages) return location.replace(pageAddress(shown.pages));
    const noun = kind === "account" ? "Account" : "Campaign";
    document.title = `${noun}s · pacer`;
    list.section.dataset.kind = kind;
    setText(byId("list-title"), `${noun}s`);
    setText(byId("noun"), noun);
    setText(byId("new"), `New ${kind}`);
    setText(byId("back"), `← All ${kind}s`);
    byId("new").href = address({ new: kind });
    byId("back").href = pageAddress(page);
    CONTROLS.q.placeholder = kind === "account" ? "Id" : "Id or name";
    for (const [name, control] of Object.entries(CONTROLS)) {
      if (document.activeElement !== control && !typing) control.value = place[name];
    }
    byId("table").hidden = byId("pages").hidden = !matches;
    byId("empty").hidden = matches > 0;
    setText(byId("empty"), whyEmpty(kind, place));
    const [first, last] = [(page - 1) * pageSize + 1, Math.min(page * pageSize, matches)];
    setText(byId("range"), `${count(first)}–${count(last)} of ${count(matches)}`);
    // Not `disabled`: that would take the focus from a button at the last page.
    byId("previous").ariaDisabled = page === 1;
    byId("next").ariaDisabled = page === shown.pages;
    showRows(kind, rows);
  },
};

const pageAddress = (page) => address({ ...shown.place, page: page > 1 && page });

function whyEmpty(kind, place) {
  if (place.status || place.in) return "No campaign matches these filters.";
  if (place.q) return `No ${kind} has “${place.q}” in its ${kind === "account" ? "id" : "id or name"}.`;
  return kind === "account"
    ? "No accounts yet. An account is a budget that several campaigns share."
    : "No campaigns yet. Create one, or watch some with pacer demo.";
}

// Rows are kept from one refresh to the next, so that focus and clicks survive it.
function showRows(kind, rows) {
  const body = byId("rows");
  const focused = document.activeElement;
  const keyed = (row) => [`${kind} ${row.id}`, fill(rowsByKey.get(`${kind} ${row.id}`) ?? newRow(), kind, row)];
  rowsByKey = new Map(rows.map(keyed));
  const wanted = [...rowsByKey.values()];
  if (wanted.length !== body.rows.length || wanted.some((row, i) => row !== body.rows[i])) {
    body.replaceChildren(...wanted);
    if (body.contains(focused)) focused.focus({ preventScroll: true });
  }
}

const newRow = () => byId("row").content.firstElementChild.cloneNode(true);

function fill(element, kind, row) {
  const part = (selector) => element.querySelector(selector);
  const { view } = row;
  const name = nameOf(view ?? row);
  part("a").href = address({ [kind]: row.id });
  setText(part("a"), name);
  setText(part("small"), [name !== row.id && row.id, view?.account && `in ${view.account}`].filter(Boolean).join(" · "));
  showVerdict(part(".badge"), row);
  setText(part(".why"), row.why);
  setText(part(".mu"), view ? totalMu(view).toFixed(2) : "");
  part(".amounts").hidden = part(".bar").hidden = !view;
  if (view) {
    const { period: { spent, budget }, planned_spend: planned } = view;
    const share = (value) => `${budget ? Math.min(100 * value / budget, 100) : 0}%`;
    setText(part(".amounts"), `${amount(spent)} of ${amount(budget)} ${view.currency}`);
    part(".bar").title = `The mark is the plan: ${amount(planned)}`;
    part(".bar i").style.width = share(spent);
    part(".bar b").style.left = share(planned);
  }
  return element;
}

function turn(by) {
  const page = shown.page + by;
  if (page >= 1 && page <= shown.pages) location.hash = pageAddress(page);
}

byId("previous").addEventListener("click", () => turn(-1));
byId("next").addEventListener("click", () => turn(1));
byId("filters").addEventListener("input", () => {
  const from = location.hash;
  clearTimeout(typing);
  typing = setTimeout(() => {
    typing = undefined;
    const chosen = Object.entries(CONTROLS).map(([name, control]) => [name, control.value.trim()]);
    if (location.hash === from) location.replace(address({ view: shown.place.view, ...Object.fromEntries(chosen) }));
  }, TYPING_PAUSE_MS);
});
// Only suggestions, so a failure to get them is passed over.
CONTROLS.in.addEventListener("focus", async () => {
  const { accounts } = await call("GET", "v1/accounts?limit=200").catch(() => ({ accounts: [] }));
  byId("accounts").replaceChildren(...accounts.map((account) => new Option(nameOf(account), account.id)));
});
