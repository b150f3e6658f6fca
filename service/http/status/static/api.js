// Calls to the service, with the API key that this tab was given.

const KEY_ITEM = "pacer-api-key";
const TIMEOUT_MS = 10_000;
const UPLOAD_TIMEOUT_MS = 15 * 60_000;

export class Refusal extends Error {
  // `status` is 0 if no answer came. `fields` names the settings at fault.
  constructor(status, message, fields = []) {
    super(message);
    this.status = status;
    this.fields = fields;
  }

  // Or else the request may have taken effect.
  get isFinal() {
    return this.status >= 400 && this.status < 500;
  }
}

export const apiKey = {
  get: () => sessionStorage.getItem(KEY_ITEM),
  set: (key) => sessionStorage.setItem(KEY_ITEM, key),
  forget: () => sessionStorage.removeItem(KEY_ITEM),
};

// `kind` is "campaign" or "account".
export const pathOf = (kind, id) => `${kind}s/${encodeURIComponent(id)}`;

// A file is sent as it is, and any other body as JSON.
export async function send(method, path, body) {
  const key = apiKey.get();
  // A header is a string of bytes, and the service compares the key's UTF-8.
  const keyBytes = key && String.fromCharCode(...new TextEncoder().encode(key));
  const isFile = body instanceof Blob;
  let reply;
  try {
    reply = await fetch(path, {
      method,
      headers: {
        ...(key && { authorization: `Bearer ${keyBytes}` }),
        ...(body && { "content-type": isFile ? "application/octet-stream" : "application/json" }),
      },
      body: isFile ? body : body && JSON.stringify(body),
      signal: AbortSignal.timeout(isFile ? UPLOAD_TIMEOUT_MS : TIMEOUT_MS),
    });
  } catch {
    throw new Refusal(0, "pacer does not answer");
  }
  if (reply.ok) return reply;
  const detail = (await reply.json().catch(() => null))?.detail ?? `HTTP status ${reply.status}`;
  if (!Array.isArray(detail)) throw new Refusal(reply.status, detail);
  const fieldOf = ({ loc }) => String(loc[1] ?? loc[0]);
  const faults = detail.map((fault) => `${fieldOf(fault)}: ${fault.msg.replace("Value error, ", "")}`);
  throw new Refusal(reply.status, faults.join("; "), detail.map(fieldOf));
}

export async function call(method, path, body) {
  const reply = await send(method, path, body);
  return reply.json().catch(() => {
    throw new Refusal(0, "the answer is not pacer's");
  });
}

export const unlessStatus = (status, otherwise) => (error) => {
  if (error.status === status) return otherwise;
  throw error;
};
