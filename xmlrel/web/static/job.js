// The requests behind what is shown, with their time and the Stop button. One job is current at a time.

import { ask } from "./api.js";
import { $, duration } from "./dom.js";

export class Job {
  controller = new AbortController();
  pending = 0;
  seconds = null;
  isCurrent = true;

  ask(name, parameters, { isTimed = true } = {}) {
    const timed = (answer) => {
      if (isTimed) this.seconds = Math.max(this.seconds, answer.seconds);
      return answer;
    };
    return this.track(ask(name, parameters, this.controller.signal).then(timed));
  }

  track(promise) {
    this.count(1);
    return promise.finally(() => this.count(-1));
  }

  count(change) {
    this.pending += change;
    if (!this.isCurrent) return;
    $("stop").disabled = !this.pending;
    $("view").setAttribute("aria-busy", this.pending > 0);
    const time = this.seconds == null ? "" : `Took ${duration(this.seconds)}`;
    $("status").textContent = this.pending ? "Running…" : time;
  }

  /** End what is under way. Later requests, as for the plan, are still made. */
  stop() {
    this.controller.abort();
    this.controller = new AbortController();
  }

  end() {
    this.isCurrent = false;
    this.controller.abort();
  }
}
