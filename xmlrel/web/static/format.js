// Numbers, counts and times as text.

const NUMBER_FORMAT = new Intl.NumberFormat("en");

export function formatNumber(value) {
  return NUMBER_FORMAT.format(value);
}

/** Return a number with its noun, such as "1 path" or "2,000 paths". */
export function counted(count, noun) {
  return `${formatNumber(count)} ${noun}${count === 1 ? "" : "s"}`;
}

export function formatDuration(seconds) {
  return seconds < 1 ? `${Math.ceil(seconds * 1000)}\u00a0ms` : `${seconds.toFixed(1)}\u00a0s`;
}
