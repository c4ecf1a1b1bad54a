// Requests to the server's JSON API. Aborting a request ends its work there.

import { encodeQuery } from "./address.js";

export function endpoint(job, parameters) {
  return `api/${job}?${encodeQuery(parameters)}`;
}

/**
 * Return the answer of one of the server's jobs.
 *
 * A failure throws an Error with the server's message, and with `xpath` and `position` if it lies in an expression.
 */
export async function fetchAnswer(job, parameters = {}, signal = undefined) {
  let response;
  try {
    response = await fetch(endpoint(job, parameters), { signal });
  } catch (error) {
    throw signal?.aborted ? error : new Error("The server does not answer. Is xmlrel serve still running?");
  }
  const isJson = response.headers.get("content-type")?.includes("json");
  if (!isJson) throw new Error(`${response.status}: ${await response.text()}`);
  const answer = await response.json();
  if (!response.ok) throw Object.assign(new Error(answer.error), { xpath: answer.xpath, position: answer.position });
  return answer;
}
