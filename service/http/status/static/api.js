// Calls to the service, with the API key that this tab was given.

const KEY_ITEM = "pacer-api-key";
const TIMEOUT_MS = 10_000;
const UPLOAD_TIMEOUT_MS = 15 * 60_000;

/** @typedef {{field: string, message: string}} Fault */

export class Refusal extends Error {
  mayBeDone = false; // an edit was sent, and what became of it is not known

  /**
   * @param {number} status 0 if no whole answer came
   * @param {string} message
   * @param {Fault[]} faults the settings at fault, if the service names any
   */
  constructor(status, message, faults = []) {
    super(message);
    this.status = status;
    this.faults = faults;
  }

  static ofField(field, message) {
    return new Refusal(422, message, [{ field, message }]);
  }

  // Or else the request may have taken effect.
  get isFinal() {
    return this.status >= 400 && this.status < 500;
  }

  get needsKey() {
    return this.status === 401 || (this.status === 403 && Boolean(apiKey.get()));
  }
}

export const apiKey = {
  get: () => sessionStorage.getItem(KEY_ITEM),
  set: (key) => sessionStorage.setItem(KEY_ITEM, key),
  forget: () => sessionStorage.removeItem(KEY_ITEM),
};

// `kind` is "campaign" or "account".
export const pathOf = (kind, id) => `${kind}s/${encodeURIComponent(id)}`;

// A file is sent as it is, and any other body as JSON. With `etag`, only those settings are changed.
export async function send(method, path, body, etag) {
  const key = apiKey.get();
  // A header is a string of bytes, and the service compares the key's UTF-8.
  const keyBytes = key && String.fromCharCode(...new TextEncoder().encode(key));
  const isFile = body instanceof Blob;
  let reply;
  try {
    reply = await fetch(path, {
      method,
      cache: "no-store",
      headers: {
        ...(key && { authorization: `Bearer ${keyBytes}` }),
        ...(body && { "content-type": isFile ? "application/octet-stream" : "application/json" }),
        ...(etag && { "if-match": etag }),
      },
      body: isFile ? body : body && JSON.stringify(body),
      // @ts-ignore: TypeScript 4.8, which Debian has, does not know it
      signal: AbortSignal.timeout(isFile ? UPLOAD_TIMEOUT_MS : TIMEOUT_MS),
    });
  } catch {
    throw new Refusal(0, "pacer does not answer");
  }
  if (reply.ok) return reply;
  const detail = (await reply.json().catch(() => null))?.detail ?? `HTTP status ${reply.status}`;
  if (!Array.isArray(detail)) throw new Refusal(reply.status, detail);
  const faults = detail.map(({ loc: [where, field = where, inner], msg }) => ({
    field: field === "trace" && inner ? `trace-${inner}` : String(field),
    message: msg.replace(/^(Value error,|(Decimal i|I)nput|String) /, ""),
  }));
  throw new Refusal(reply.status, faults.map(({ field, message }) => `${field}: ${message}`).join("; "), faults);
}

const jsonOf = (reply) => reply.json().catch(() => {
  throw new Refusal(0, "the answer was cut off, or is not pacer's");
});

export const call = async (method, path, body) => jsonOf(await send(method, path, body));

// Reads or writes a campaign or an account. Gives its view, and the tag of its settings.
export async function callForSettings(method, kind, id, body, etag) {
  const reply = await send(method, `v1/${pathOf(kind, id)}`, body, etag);
  // A proxy that compresses a reply marks its tag as weak, but the settings are the same.
  return { view: await jsonOf(reply), etag: reply.headers.get("etag")?.replace(/^W\//, "") };
}

export const unlessStatus = (status, otherwise) => (error) => {
  if (error.status === status) return otherwise;
  throw error;
};
