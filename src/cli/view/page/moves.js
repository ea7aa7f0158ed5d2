// What the user can do to the cursor and the window.

/** @import { Pair } from "./types.js" */
/** @import { Run } from "./runs.js" */
import { ask, awaited } from "./api.js";
import { choice, complain, move, passing, place } from "./place.js";
import { active, axis, changed, cursor, recorded } from "./runs.js";

/** The narrowest window. One of time must also be wide enough for the precision of its numbers. */
const NARROWEST = { steps: 6, time: 0.01 };

/** Where the cursor was last drawn. */
export const drawn = { cursor: 0 };

/** @type {number | null} The position that the cursor has yet to be scrubbed to. */
let wanted = null;
let jumps = 0;
let queue = Promise.resolve();

/** @param {() => unknown} act It waits for the moves before it, so each key counts however fast they come. */
export function inTurn(act) {
  queue = awaited(queue.then(act).then(null, (/** @type {Error} */ error) => complain(error.message)).then(() => {}));
}

/**
 * @param {number | null | undefined} step
 * @param {Run} run
 */
export function goto(step, run = active()) {
  if (!step) return;
  [passing.reveal, passing.moving, wanted] = [true, false, null];
  jumps++;
  move({ step, time: null, changed: run === changed, why: run === active() ? place.why : "" });
}

/** @type {(step: number, back: boolean, local?: boolean, nodes?: string) => Promise<number | null>} */
async function seek(step, back, local = false, nodes = place.nodes) {
  return (await ask(active().key, "seek", { choice: { ...choice(), nodes }, step, way: { back, local } })).step;
}

/** @type {(back: boolean, local?: boolean) => void} */
export const stride = (back, local) => inTurn(async () => goto(await seek(cursor() ?? 0, back, local)));

/** @type {(isLast: boolean) => void} Goes to the first or the last step that passes the filters. */
export const leap = (isLast) => inTurn(async () => goto(await seek(isLast ? 2 ** 32 - 1 : 0, isLast)));

/** @type {(position: number) => Promise<number>} */
const locate = async (position) => (await ask(active().key, "locate", { axis: axis(), position })).step ?? 0;

/** @type {(position: number, nodes?: string) => void} Goes to the last step up to there that passes the filters. */
export function pick(position, nodes) {
  inTurn(async () => {
    const step = await locate(position);
    goto((await seek(step + 1, true, false, nodes)) ?? (await seek(step, false, false, nodes)));
  });
}

/** @param {number} position Where to put the cursor, even between steps. */
export function scrub(position) {
  const isQueued = wanted !== null;
  wanted = Math.max(0, Math.min(position, active().end()));
  if (isQueued) return;
  inTurn(async () => {
    const [target, before] = [wanted, jumps];
    wanted = null;
    const step = target === null ? 0 : await locate(target);
    if (step && before === jumps) move({ step, time: axis() === "time" ? target : null });
  });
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
