// The state of the page is the fragment of its address, and views are drawn from nothing else.

export function currentState() {
  return new URLSearchParams(location.hash.slice(1));
}

/** Return an object as a query string. A list repeats its key, and empty values are left out. */
export function encodeQuery(parameters) {
  const query = new URLSearchParams();
  for (const [key, valueOrList] of Object.entries(parameters)) {
    for (const value of [valueOrList].flat()) {
      if (value) query.append(key, value);
    }
  }
  return query;
}

/** Return the link that shows a state. */
export function addressOf(state) {
  return `#${encodeQuery(state)}`;
}

/** Show a state. The state that is shown already is run again, without a step in the history. */
export function navigate(state) {
  const target = addressOf(state);
  if (target !== (location.hash || "#")) history.pushState(null, "", target);
  dispatchEvent(new HashChangeEvent("hashchange"));
}

/** Return how many results come before the page that a state shows. */
export function offsetOf(state) {
  return Math.max(0, parseInt(state.get("from"), 10) || 0);
}
