// What is known of the recorded run and of the changed one, as it comes in.

/** @import { Axis, Overview, Status } from "./types.js" */
import { follow } from "./api.js";
import { move, passing, place, refresh, watch } from "./place.js";

const POLL_MS = 200;

export class Run {
  /** The change that makes it. */
  key = "";
  /** @type {Status | null} */
  status = null;
  /** @type {Overview | null} */
  overview = null;
  /** Why it cannot be had. */
  failure = "";
  /** The step that a replay is on its way to. */
  sought = 0;

  #polls = 0;
  #fail = (/** @type {string} */ cause) => this.#learn({ failure: cause });
  #status = follow("status", (status) => this.#learn({ status, failure: "" }), this.#fail, { slow: true });
  #overview = follow("overview", (overview) => this.#learn({ overview }), this.#fail, { slow: true });
  #isAnswered = false;

  constructor() {
    setInterval(() => {
      const { status } = this;
      const isBusy = status && (!status.done || status.search?.done === false || this.sought > 0);
      if (!isBusy || !this.#isAnswered || this.failure) return;
      [this.#polls, this.#isAnswered] = [this.#polls + 1, false];
      refresh();
    }, POLL_MS);
  }

  /** @param {Partial<Run>} news */
  #learn(news) {
    Object.assign(this, news);
    this.#isAnswered ||= "status" in news;
    refresh();
  }

  /** It changes whenever the same question may have another answer. */
  get version() {
    return [this.status?.steps, this.status?.search?.found];
  }

  /** @param {string | null} key */
  update(key) {
    if ((key ?? "") !== this.key) Object.assign(this, { key: key ?? "", status: null, overview: null, failure: "" });
    this.#status(this.key, key === null ? null : { search: place.search }, this.#polls);
    this.#overview(this.key, this.status?.steps || this.status?.done ? {} : null, this.status?.done);
  }

  /** @returns {number} Where it ends on the axis. */
  end() {
    return (axis() === "time" ? this.status?.extent : this.status?.steps) ?? 0;
  }
}

export const [recorded, changed] = [new Run(), new Run()];

/** @returns {Run} The one that the cursor is in. */
export function active() {
  return place.changed && place.change ? changed : recorded;
}

/** @returns {Axis} By default steps, where no time passes. */
export function axis() {
  return place.axis ?? (recorded.status?.done && recorded.status.time === 0 ? "steps" : "time");
}

/** @returns {number | null} The step at the cursor, once its run has been read that far. */
export function cursor() {
  const { status } = active();
  const step = place.step ?? status?.opening ?? null;
  return status && step !== null && (status.done || step <= status.steps) ? step : null;
}

watch(() => {
  recorded.update("");
  changed.update(place.change || null);
  if (place.step === null && active().status?.done && cursor() !== null) {
    passing.reveal = true;
    move({ step: cursor() });
  }
});
