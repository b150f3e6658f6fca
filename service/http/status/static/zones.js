// Times in a campaign's own zone, whatever the browser's is.

/** @type {Intl.DateTimeFormatOptions} */
export const DATE = { day: "numeric", month: "short" };
/** @type {Intl.DateTimeFormatOptions} */
export const MINUTE = { hour: "2-digit", minute: "2-digit" };

// Browsers may not know a zone as new as the service's.
export function knownZone(timeZone) {
  try {
    return new Intl.DateTimeFormat("en", { timeZone }).resolvedOptions().timeZone;
  } catch {
    return undefined;
  }
}

export function momentText(iso, zone) {
  /** @type {Intl.DateTimeFormatOptions} */
  const parts = { timeZone: knownZone(zone) ?? "UTC", year: "numeric", ...DATE, ...MINUTE };
  return new Date(iso).toLocaleString("en-GB", parts) + (knownZone(zone) ? "" : " UTC");
}

export const dateText = (date) =>
  new Date(date).toLocaleDateString("en-GB", { timeZone: "UTC", weekday: "short", ...DATE });

export const rangeText = (first, last) =>
  new Intl.DateTimeFormat("en-GB", { timeZone: "UTC", ...DATE }).formatRange(new Date(first), new Date(last));

// As a datetime-local input holds it: 2030-03-04T12:00.
export const wallClock = (moment, zone) =>
  new Date(moment).toLocaleString("sv-SE", { timeZone: knownZone(zone) ?? "UTC" }).replace(" ", "T").slice(0, 16);

// Undefined for a time that the clocks skip. Of one that they show twice, the first.
export function momentOf(wall, zone) {
  const asUtc = (text) => Date.parse(`${text}Z`);
  const [wanted, dayMs] = [asUtc(wall), 86_400_000];
  const guesses = [wanted - dayMs, wanted + dayMs].map((near) => wanted - (asUtc(wallClock(near, zone)) - near));
  const found = guesses.find((guess) => asUtc(wallClock(guess, zone)) === wanted);
  return found === undefined ? undefined : new Date(found).toISOString();
}
