// The state of the page is the fragment of its address, and views are drawn from nothing else.

export const current = () => new URLSearchParams(location.hash.slice(1));

/** A list repeats its key, and empty values are left out. */
export function encode(state) {
  const pairs = Object.entries(state).flatMap(([key, value]) => [value].flat().map((item) => [key, item]));
  return new URLSearchParams(pairs.filter(([, value]) => value));
}

export const address = (state) => `#${encode(state)}`;

/** Show a state. Going where we already are runs it again, without a step in the history. */
export function go(state) {
  const target = address(state);
  if (target !== (location.hash || "#")) history.pushState(null, "", target);
  dispatchEvent(new HashChangeEvent("hashchange"));
}

export const offsetOf = (state) => Math.max(0, parseInt(state.get("from"), 10) || 0);
