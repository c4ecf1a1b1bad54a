// The requests behind what is shown, with their time and the Stop button.

import { fetchAnswer } from "./api.js";
import { byId } from "./dom.js";
import { formatDuration } from "./format.js";

/** All the requests of one showing of a view. Only the current group updates the status line. */
export class RequestGroup {
  isCurrent = true;
  #controller = new AbortController();
  #pendingCount = 0;
  #longestSeconds = null;

  /** Return the answer of one of the server's jobs. Unless `isTimed`, it does not count towards the time shown. */
  fetch(job, parameters, { isTimed = true } = {}) {
    const noteTime = (answer) => {
      if (isTimed) this.#longestSeconds = Math.max(this.#longestSeconds ?? 0, answer.seconds);
      return answer;
    };
    return this.track(fetchAnswer(job, parameters, this.#controller.signal).then(noteTime));
  }

  /** Show the view as busy until a promise is settled, and return its outcome. */
  track(promise) {
    this.#changePending(1);
    return promise.finally(() => this.#changePending(-1));
  }

  /** Abort what is under way. Later requests, as for the plan, are still made. */
  stop() {
    this.#controller.abort();
    this.#controller = new AbortController();
  }

  /** Abort what is under way and all that comes later, since another view is taking over. */
  abandon() {
    this.isCurrent = false;
    this.#controller.abort();
  }

  #changePending(change) {
    this.#pendingCount += change;
    if (!this.isCurrent) return;
    const isBusy = this.#pendingCount > 0;
    const timeTaken = this.#longestSeconds === null ? "" : `Took ${formatDuration(this.#longestSeconds)}`;
    byId("stop").disabled = !isBusy;
    byId("view").setAttribute("aria-busy", isBusy);
    byId("status").textContent = isBusy ? "Running…" : timeTaken;
  }
}
