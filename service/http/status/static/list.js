// The list of campaigns or of accounts. What it shows is in the address, so links and Back work.

import { accountLabel, findAccount, suggestAccounts } from "./accounts.js";
import { call } from "./api.js";
import { address, amount, byId, count, nameOf, setText, showVerdict, totalMu } from "./text.js";

const TYPING_PAUSE_MS = 200;
const MOST_CHARACTERS = 200;
const MOST_PAGES = 1_000_000;
// The controls, by their names in the address.
const CONTROLS = { q: byId("search"), status: byId("status"), in: byId("in-account"), sort: byId("sort") };

let shown = { place: { view: "" }, page: 1, pages: 1 };
let rowsByKey = new Map();
let typing; // the wait for a pause in it
let typedAddress; // the one that the controls led to, which they need not be told

export const list = {
  section: byId("list"),

  async load(params) {
    const kind = params.get("view") === "accounts" ? "account" : "campaign";
    const { place, unknown } = placeIn(params, kind);
    const page = Math.min(Math.max(parseInt(params.get("page"), 10) || 1, 1), MOST_PAGES);
    const { q, status, in: account } = place;
    const sort = kind === "account" ? "name" : place.sort;
    const query = address({ q, status, account, sort: sort.replace("-", ""), reverse: sort.startsWith("-"), page });
    return { kind, place, unknown, page, ...(await call("GET", `internal/${kind}s?${query.slice(1)}`)) };
  },

  show({ kind, place, unknown, page, rows, matches, unlisted, account, page_size: pageSize }) {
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
    if (!typing && !isTypedAddress()) {
      const values = { ...place, in: account ? accountLabel(account) : place.in };
      for (const [name, control] of Object.entries(CONTROLS)) control.value = values[name];
      typedAddress = location.hash;
    }
    setText(byId("list-note"), [
      ...unknown.map((what) => `This link has ${what}, which the page does not know, so it is left out.`),
      unlisted > 0 && `${count(unlisted)} more are being added to the list.`,
    ].filter(Boolean).join(" "));
    byId("table").hidden = byId("pages").hidden = !matches;
    byId("empty").hidden = matches > 0;
    setText(byId("empty"), whyEmpty(kind, place, account));
    const [first, last] = [(page - 1) * pageSize + 1, Math.min(page * pageSize, matches)];
    setText(byId("range"), `${count(first)}–${count(last)} of ${count(matches)}`);
    // Not `disabled`: that would take the focus from a button at the last page.
    byId("previous").ariaDisabled = String(page === 1);
    byId("next").ariaDisabled = String(page === shown.pages);
    showRows(kind, rows);
  },
};

const isTypedAddress = () => location.hash.slice(1) === typedAddress?.slice(1);

const pageAddress = (page) => address({ ...shown.place, page: page > 1 && page });

// What the address asks for, and any choices in it that no control offers.
function placeIn(params, kind) {
  const place = { view: kind === "account" ? "accounts" : "", q: "", status: "", in: "", sort: "" };
  const unknown = [];
  for (const name of kind === "account" ? ["q"] : Object.keys(CONTROLS)) {
    const [value, { options }] = [params.get(name) ?? "", CONTROLS[name]];
    if (!options || [...options].some((option) => option.value === value)) place[name] = value.slice(0, MOST_CHARACTERS);
    else unknown.push(`the ${name} “${value}”`);
  }
  return { place, unknown };
}

function whyEmpty(kind, place, account) {
  if (place.in && !account) return `No single account is called “${place.in}”. Choose one from the list.`;
  if (place.status || place.in) return "No campaign matches these filters.";
  if (place.q) return `No ${kind} has “${place.q}” in its id or name.`;
  return kind === "account"
    ? "No accounts yet. An account groups campaigns, and can give them one budget or a wallet."
    : "No campaigns yet. Create one, or watch some with pacer demo.";
}

// Rows are kept from one refresh to the next, so that focus and clicks survive it.
function showRows(kind, rows) {
  const body = byId("rows");
  const focused = /** @type {HTMLElement} */ (document.activeElement);
  /** @type {(row: any) => [string, Element]} */
  const keyed = (row) => [`${kind} ${row.id}`, fill(rowsByKey.get(`${kind} ${row.id}`) ?? newRow(), kind, row)];
  rowsByKey = new Map(rows.map(keyed));
  const wanted = [...rowsByKey.values()];
  if (wanted.length !== body.children.length || wanted.some((row, i) => row !== body.children[i])) {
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
  setText(part("small"), [name !== row.id && row.id, view?.account && `in ${row.account_name ?? view.account}`].filter(Boolean).join(" · "));
  showVerdict(part(".badge"), row);
  setText(part(".why"), row.why);
  setText(part(".mu"), row.is_paced ? totalMu(view).toFixed(2) : "");
  part(".amounts").hidden = !view;
  part(".bar").hidden = !view || view.period.budget === null;
  if (view) {
    const { period: { spent, budget }, planned_spend: planned } = view;
    const share = (value) => `${budget ? Math.min(100 * value / budget, 100) : 0}%`;
    setText(part(".amounts"), `${amount(spent)}${budget === null ? "" : ` of ${amount(budget)}`} ${view.currency}`);
    part(".bar b").hidden = !row.is_paced;
    part(".bar").title = row.is_paced ? `The mark is the plan: ${amount(planned)}` : "";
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
  clearTimeout(typing);
  const mine = (typing = setTimeout(async () => {
    const chosen = Object.fromEntries(Object.entries(CONTROLS).map(([name, control]) => [name, control.value.trim()]));
    if (chosen.in) chosen.in = (await findAccount(chosen.in).catch(() => ({ id: chosen.in }))).id;
    if (typing !== mine) return;
    typing = undefined;
    location.replace((typedAddress = address({ view: shown.place.view, ...chosen })));
  }, TYPING_PAUSE_MS));
});
addEventListener("hashchange", () => {
  if (isTypedAddress()) return;
  // Back or a link wins over what was being typed.
  clearTimeout(typing);
  typing = typedAddress = undefined;
});
suggestAccounts(CONTROLS.in);
