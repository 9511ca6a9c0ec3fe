// Numbers and times as people read them.

const LOCALE = "en-US";
export const DAY = 86400;

export function number(value, digits = 4) {
  if (value === null || value === undefined) return "–";
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-4 || size >= 1e12)) return value.toExponential(digits - 1);
  const whole = size >= 10 ** digits;
  const precision = whole ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits };
  return value.toLocaleString(LOCALE, { ...precision, useGrouping: size >= 1e4 });
}

/** With enough digits to show differences of the size of `scale`. */
export function numberAtScale(value, scale) {
  return number(value, digitsAtScale(value, scale));
}

export function digitsAtScale(value, scale) {
  const extra = Math.ceil(Math.log10(Math.abs(value / scale))) || 0;
  return Math.min(Math.max(4, extra + 2), 15);
}

export function percent(share) {
  if (share === null) return "–";
  // Rounding must not claim "all" of what is nearly all.
  return share > 0.995 && share < 1
    ? `${Math.floor(share * 1000) / 10}%`
    : `${Math.round(share * 100)}%`;
}

export function counted(count, noun) {
  return `${count.toLocaleString(LOCALE)} ${noun}${count === 1 ? "" : "s"}`;
}

export function capitalized(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

export function duration(seconds) {
  if (seconds < 60) return `${seconds.toFixed(seconds < 10 ? 1 : 0)} s`;
  const minutes = Math.floor(seconds / 60);
  return `${minutes} min ${Math.floor(seconds % 60)} s`;
}

export function timestamp(text) {
  return new Date(text).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
}

/** Seconds since 1970 as 2025-04-03T13:45:00, in UTC, or as the day alone. */
export function isoDate(seconds, dayOnly) {
  return new Date(seconds * 1000).toISOString().slice(0, dayOnly ? 10 : 19);
}

/** Seconds as 13:45:00. A duration may pass 24 hours. */
export function clock(seconds) {
  const whole = Math.round(seconds);
  const parts = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60, whole % 60];
  return parts.map((part) => String(part).padStart(2, "0")).join(":");
}

/** The span of a number, date or time column. */
export function span({ kind, low, high }) {
  const write = {
    number: (value) => numberAtScale(value, high - low),
    date: (value) => isoDate(value, high - low > DAY).replace("T", " "),
    time: clock,
  }[kind];
  return `${write(low)} to ${write(high)}`;
}
