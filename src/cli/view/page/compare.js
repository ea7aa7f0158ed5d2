// What-if: the two runs side by side, from where they part.

/** @import { Line } from "./types.js" */
/** @import { Run } from "./runs.js" */
import { follow } from "./api.js";
import { fill, make, part, remark } from "./dom.js";
import { counted, sentence } from "./format.js";
import { verdict } from "./header.js";
import { listed } from "./lists.js";
import { look, span } from "./moves.js";
import { choice, move, place, watch } from "./place.js";
import { axis, changed, recorded } from "./runs.js";

/** How many steps of each run are listed. */
const AFTER = 100;

/** The what-if of a reload leaves the window where it was. */
let framed = place.change;

/** @returns {(Node | string)[]} */
function heading() {
  const [kind, step, ms] = place.change.split("-");
  const what = `The message of step ${step} is ${kind === "drop" ? "dropped" : `delayed by ${ms} ms`}.`;
  const parting = changed.status?.parting?.step;
  const outcome = changed.status
    ? parting ? `The runs part at step ${parting}.` : "That changes no step of the run."
    : changed.failure ? `${sentence(changed.failure)}.` : "The run is being simulated again…";
  const file = { href: `changed/${encodeURIComponent(place.change)}`, download: `${place.change}.trace` };
  const onclick = () => move({ change: "", changed: false, tab: "", ...(place.changed && { step: Number(step) || null, time: null, why: "" }) });
  return [
    make("span", {}, make("strong", {}, what), ` ${outcome}`),
    ...(changed.status ? [make("a", file, "Save the changed run")] : []),
    make("button", { className: "link", onclick }, "Close"),
  ];
}

/** @type {(run: Run, title: string) => [HTMLElement, () => void]} */
function column(run, title) {
  const [head, body] = [make("p", { className: "bar" }), make("div")];
  const show = (/** @type {{ lines: Line[] }} */ { lines }) => {
    const own = lines.filter(({ step }) => step >= (changed.status?.parting?.step ?? 0));
    body.replaceChildren(own.length ? listed(run, own) : remark("The run ends without another step to show. It keeps its length, so a late message may never arrive."));
  };
  const ask = follow("list", show, (cause) => body.replaceChildren(remark(cause)));
  const element = make("div", { ariaLabel: title, role: "group" }, head, body);
  const update = () => {
    const [{ status, overview }, parting] = [run, changed.status?.parting?.step];
    [element.hidden, body.hidden] = [!changed.status, !parting];
    fill(head, [status?.transitions, status?.violations, status?.ending, overview?.network], () => [
      make("strong", {}, title),
      make("span", { className: "soft" }, counted(status?.transitions ?? 0, "transition")),
      ...verdict(run),
    ]);
    ask(run.key, parting ? { choice: choice(), step: parting - 1, before: 0, after: AFTER } : null, run.version);
  };
  return [element, update];
}

const [title, columns] = [make("p"), [column(recorded, "Recorded"), column(changed, "Changed")]];
part("#compare").append(title, ...columns.map(([element]) => element));

watch(() => {
  const { done, parting } = changed.status ?? {};
  fill(title, [place.change, changed.failure, parting], heading);
  columns.forEach(([, update]) => update());
  if (!place.change) framed = "";
  if (!done || framed === place.change) return;
  framed = place.change;
  const start = axis() === "time" ? parting?.time : parting?.step;
  if (start === null || start === undefined) return;
  const width = Math.min(span()[1] - span()[0], Math.max(recorded.end(), changed.end()) - start);
  look([start - 0.15 * width, start + 1.05 * width]);
});
