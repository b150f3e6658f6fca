// Calls to the service, with the API key that this tab was given.

const KEY_ITEM = "pacer-api-key";
const TIMEOUT_MS = 10_000;

export class Refusal extends Error {
  // `status` is 0 if no answer came.
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const apiKey = {
  get: () => sessionStorage.getItem(KEY_ITEM),
  set: (key) => sessionStorage.setItem(KEY_ITEM, key),
  forget: () => sessionStorage.removeItem(KEY_ITEM),
};

export async function call(method, path, body) {
  const key = apiKey.get();
  // A header is a string of bytes, and the service compares the key's UTF-8.
  const keyBytes = key && String.fromCharCode(...new TextEncoder().encode(key));
  let reply;
  try {
    reply = await fetch(path, {
      method,
      headers: key ? { authorization: `Bearer ${keyBytes}` } : {},
      body: body && JSON.stringify(body),
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
  } catch {
    throw new Refusal(0, "pacer does not answer");
  }
  const answer = await reply.json().catch(() => null);
  if (reply.ok && answer) return answer;
  throw new Refusal(reply.status, explain(answer?.detail) ?? `HTTP status ${reply.status}`);
}

function explain(detail) {
  if (!Array.isArray(detail)) return detail;
  return detail.map((fault) => `${fault.loc.at(-1)}: ${fault.msg}`).join("; ");
}
