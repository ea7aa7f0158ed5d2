// Lines that each lead to a step, and the list of those around the cursor.

/** @import { Line } from "./types.js" */
/** @import { Run } from "./runs.js" */
import { follow } from "./api.js";
import { make, part, remark } from "./dom.js";
import { seconds } from "./format.js";
import { goto } from "./moves.js";
import { tab } from "./panels.js";
import { choice, watch } from "./place.js";
import { active, cursor } from "./runs.js";

/** How many steps are listed on each side of the cursor. */
const AROUND = 25;

/** @type {WeakMap<Element, [Run, number]>} */
const leads = new WeakMap();

/** @type {(row: Element) => void} */
function mark(row) {
  const [run, step] = leads.get(row) ?? [];
  row.ariaCurrent = String(run === active() && step === cursor());
}

/** @type {(run: Run, lines: Line[]) => HTMLElement} */
export function listed(run, lines) {
  const rows = lines.map(({ step, time, node, text, mishap }) => {
    const cells = [String(step), seconds(time), node, text].map((cell) => make("span", {}, cell));
    const row = make("button", { className: mishap ? "mishap" : "", title: text, onclick: () => goto(step, run) }, ...cells);
    leads.set(row, [run, step]);
    mark(row);
    return row;
  });
  return make("div", { className: "lines" }, ...rows);
}

/** @type {(panel: HTMLElement) => void} Scrolls the cursor's line to the middle. */
export function centre(panel) {
  const row = panel.querySelector("[aria-current=true]");
  panel.scrollTop = row instanceof HTMLElement ? row.offsetTop - panel.clientHeight / 2 : panel.scrollHeight;
}

const panel = part("#steps");
const ask = follow(
  "list",
  ({ lines }) => {
    panel.replaceChildren(lines.length ? listed(active(), lines) : remark("There is no step here."));
    centre(panel);
  },
  (cause) => panel.replaceChildren(remark(cause)),
);

watch(() => {
  const [run, step] = [active(), cursor()];
  document.querySelectorAll(".lines > button").forEach(mark);
  const question = step !== null && tab() === "steps" ? { choice: choice(), step, before: AROUND, after: AROUND } : null;
  ask(run.key, question, [run.status?.done, run.status?.search?.found]);
});
