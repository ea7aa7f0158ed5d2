// Where the user is, and what they have chosen. The address keeps it.

/** @import { Choice, Kind, Pair, Place } from "./types.js" */

/** @type {Kind[]} */
const KINDS = ["send", "arrival", "event", "output", "input", "tau", "open", "crash", "boot"];
/** Browsers limit how often the address may change. */
const PAUSE_MS = 150;

/** @returns {Place} */
function read() {
  const given = new URLSearchParams(location.hash.slice(1));
  /** @type {(key: string, most: number) => number[]} */
  const numbers = (key, most) => given.getAll(key).map(parseFloat).filter((it) => Math.abs(it) <= most);
  /** @type {(key: string, most: number) => number[]} */
  const naturals = (key, most) => numbers(key, most).map(Math.abs).map(Math.floor);
  /** @type {(ends: number[]) => Pair | null} */
  const pair = ([from, to]) => (from < to ? [from, to] : null);
  const axis = given.get("axis");
  return {
    step: naturals("step", 2 ** 32 - 1)[0] ?? null,
    time: numbers("time", 2 ** 64)[0] ?? null,
    axis: axis === "time" || axis === "steps" ? axis : null,
    span: pair(numbers("span", 2 ** 64)),
    rows: pair(naturals("rows", 2 ** 32 - 1)),
    nodes: given.get("nodes") ?? "",
    lane: given.get("lane") ?? "",
    hidden: KINDS.filter((kind) => given.getAll("hidden").includes(kind)),
    search: given.get("search") ?? "",
    toggled: given.getAll("toggled"),
    why: /^(step|violation)-\d{1,10}$/.exec(given.get("why") ?? "")?.[0] ?? "",
    lines: naturals("lines", 2 ** 16 - 1)[0] ?? null,
    change: given.get("change") ?? "",
    changed: given.has("changed") && Boolean(given.get("change")),
    tab: given.get("tab") ?? "",
  };
}

export const place = read();

/** What a reload does not bring back. */
export const passing = {
  /** Whether the cursor is being played or dragged. Slow questions wait until it rests. */
  moving: false,
  /** Whether the time line should scroll to the cursor. */
  reveal: false,
  /** @type {number[]} The steps of the story. */
  lit: [],
  /** Why the last question had no answer. */
  trouble: "",
};

/** @type {(() => void)[]} */
const views = [];
let [isDue, isResting, written] = [false, false, location.hash];

function write() {
  const entries = Object.entries(place).flatMap(([key, value]) =>
    [value].flat().flatMap((part) => (part === null || part === "" || part === false ? [] : [[key, String(part)]])),
  );
  const hash = String(new URLSearchParams(entries));
  // An address that the user has just given has yet to be read.
  if (isResting || hash === written.slice(1) || location.hash !== written) return;
  history.replaceState(null, "", `#${hash}`);
  [isResting, written] = [true, location.hash];
  setTimeout(() => {
    isResting = false;
    write();
  }, PAUSE_MS);
}

/** Brings all views up to date, once for all changes that are made together. */
export function refresh() {
  if (isDue) return;
  isDue = true;
  queueMicrotask(() => {
    isDue = false;
    write();
    views.forEach((update) => update());
  });
}

/** @param {() => void} update */
export function watch(update) {
  views.push(update);
}

/** @param {Partial<Place>} changes */
export function move(changes) {
  Object.assign(place, changes);
  refresh();
}

/** @param {string} cause */
export function complain(cause) {
  if (passing.trouble !== cause) refresh();
  passing.trouble = cause;
}

/** @returns {Choice} */
export function choice() {
  const { nodes, lane, hidden, search } = place;
  return { nodes, lane, hidden, search };
}

addEventListener("hashchange", () => {
  written = location.hash;
  move(read());
});
