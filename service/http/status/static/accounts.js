// Picks an account by its name. There may be far too many for a menu, so the service suggests some.

import { call } from "./api.js";
import { byId, make, nameOf } from "./text.js";

const TYPING_PAUSE_MS = 200;
const LABEL = /^.* \(([\w.:-]+)\)$/s;

// Names need not be unique, so the id goes with them.
export const accountLabel = (account) => (nameOf(account) === account.id ? account.id : `${nameOf(account)} (${account.id})`);

// The one with that id comes first, then those with that name, then those that have it as a part.
async function search(text) {
  const q = text.trim().replace(LABEL, "$1").slice(0, 200);
  return { q, accounts: (await call("GET", `internal/account-names?${new URLSearchParams({ q })}`)).accounts };
}

// The account that a label, an id, a name or an unmistakable part of a name stands for.
export async function findAccount(text) {
  const { q, accounts } = await search(text);
  if (accounts[0]?.id === q) return accounts[0];
  const named = accounts.filter((account) => nameOf(account).toLowerCase() === q.toLowerCase());
  const [found, ...others] = named.length ? named : accounts;
  if (!found) throw new Error(`no account is called “${text}”`);
  if (others.length) throw new Error(`“${text}” fits several accounts; choose one from the list`);
  return found;
}

export function suggestAccounts(input) {
  let timer;
  async function suggest() {
    const typed = input.value;
    // Only suggestions, so a failure to get them is passed over.
    const { accounts } = await search(typed).catch(() => ({ accounts: [] }));
    if (typed !== input.value) return;
    byId("accounts").replaceChildren(...accounts.map((account) => make("option", { value: accountLabel(account) })));
  }
  input.setAttribute("list", "accounts");
  input.addEventListener("focus", suggest);
  input.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(suggest, TYPING_PAUSE_MS);
  });
  return input;
}
