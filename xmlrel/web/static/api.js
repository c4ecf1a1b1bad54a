// Asking the server. Aborting a request ends its work there.

import { encode } from "./address.js";

export const endpoint = (name, parameters) => `api/${name}?${encode(parameters)}`;

/** A failure has the server's message, and `xpath` and `position` if it lies in an expression. */
export async function ask(name, parameters = {}, signal = undefined) {
  const response = await fetch(endpoint(name, parameters), { signal }).catch((error) => {
    throw signal?.aborted ? error : new Error("The server does not answer. Is xmlrel serve still running?");
  });
  if (!response.headers.get("content-type")?.includes("json")) throw new Error(`${response.status}: ${await response.text()}`);
  const answer = await response.json();
  if (!response.ok) throw Object.assign(new Error(answer.error), { xpath: answer.xpath, position: answer.position });
  return answer;
}
