// What the user can do to the cursor and the window.

/** @import { Pair } from "./types.js" */
/** @import { Run } from "./runs.js" */
import { ask, awaited, follow } from "./api.js";
import { choice, complain, move, passing, place } from "./place.js";
import { active, axis, changed, cursor, recorded } from "./runs.js";

/** The narrowest window. One of time must also be wide enough for the precision of its numbers. */
const NARROWEST = { steps: 6, time: 0.01 };

/** Where the cursor was last drawn. */
export const drawn = { cursor: 0 };

/**
 * @param {number | null | undefined} step
 * @param {Run} run
 */
export function goto(step, run = active()) {
  if (!step) return;
  passing.reveal = true;
  move({ step, time: null, changed: run === changed, why: run === active() ? place.why : "" });
}

/** Each key that is pressed counts, however fast they come. */
let queue = Promise.resolve();

/**
 * @param {boolean} back
 * @param {boolean} local
 */
export function stride(back, local = false) {
  const take = async () => {
    const question = { choice: choice(), step: cursor() ?? 0, way: { back, local } };
    goto((await ask(active().key, "seek", question)).step);
  };
  queue = awaited(queue.then(take).catch((/** @type {Error} */ error) => complain(error.message)));
}

const locate = follow(
  "locate",
  ({ step }, { axis, position }) => move({ step, time: axis === "time" ? position : null }),
  complain,
);
let scrubs = 0;

/** @param {number} position Where to put the cursor, even between steps. */
export function scrub(position) {
  locate(active().key, { axis: axis(), position: Math.max(0, Math.min(position, active().end())) }, scrubs++);
}

/** @returns {Pair} The window that holds both runs. */
export function whole() {
  const end = Math.max(recorded.end(), changed.end(), 1);
  return [-0.015 * end, 1.015 * end];
}

/** @type {() => Pair} */
export const span = () => place.span ?? whole();

/** @param {Pair} wanted The window, which is kept within the run. */
export function look([from, to]) {
  const [first, last] = whole();
  const width = Math.max(to - from, NARROWEST[axis()], Math.abs(to) * 1e-13);
  const start = Math.max(first, Math.min((from + to - width) / 2, last - width));
  move({ span: width < last - first ? [start, start + width] : null });
}

/**
 * @param {number} factor Below 1 it zooms in.
 * @param {number} [centre] The position that stays. By default it is the cursor, if that is in view.
 */
export function zoom(factor, centre) {
  const [from, to] = span();
  const pivot = centre ?? (from <= drawn.cursor && drawn.cursor <= to ? drawn.cursor : (from + to) / 2);
  look([pivot - (pivot - from) * factor, pivot + (to - pivot) * factor]);
}

/** Asks why the cursor's step happened, or its violation. If that is being shown, it puts it out. */
export function toggleWhy() {
  const violation = active().status?.violations.findIndex(({ step }) => step === cursor()) ?? -1;
  const why = violation < 0 ? `step-${cursor()}` : `violation-${violation}`;
  if (cursor() === null || !active().overview?.program) return;
  if (why === place.why) move({ why: "", tab: "" });
  else move({ why, lines: null, tab: "story" });
}
