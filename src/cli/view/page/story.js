// Why: the lines of a story, and the steps that it lights up.

/** @import { Story } from "./types.js" */
import { follow } from "./api.js";
import { make, part, remark } from "./dom.js";
import { quoted, sentence } from "./format.js";
import { centre, listed } from "./lists.js";
import { look } from "./moves.js";
import { move, passing, place, refresh, watch } from "./place.js";
import { active, axis } from "./runs.js";

/** About how many causes are told at first, and at most. */
const [LINES, MOST] = [12, 768];

const panel = part("#story");
/** The story of a reload leaves the window where it was. */
let framed = place.span ? `${place.why} ${place.lines}` : "";

/** @param {Story} story */
function show({ title, lines, lit, complete }) {
  const count = place.lines ?? LINES;
  const further = make("button", { className: "link", onclick: () => move({ lines: 4 * count }) }, "Go further back");
  const close = make("button", { className: "link", onclick: () => move({ why: "", tab: "" }) }, "Close");
  const heading = make("p", { className: "bar" }, make("strong", { title }, place.changed ? "Changed run: " : "", quoted(title)), ...(complete || count >= MOST ? [] : [further]), close);
  panel.replaceChildren(heading, listed(active(), lines));
  centre(panel);
  passing.lit = lit;
  const own = lines.filter(({ node }) => node);
  const positions = (own.length ? own : lines).map(({ step, time }) => (axis() === "time" ? time : step));
  const [from, to] = [Math.min(...positions), Math.max(...positions)];
  if (framed !== `${place.why} ${place.lines}`) {
    move({ rows: null });
    if (from < to) look([from - 0.04 * (to - from), to + 0.12 * (to - from)]);
  }
  framed = `${place.why} ${place.lines}`;
  refresh();
}

const ask = follow("why", show, (cause) => panel.replaceChildren(remark(`${sentence(cause)}.`)), {
  slow: true,
  begin: () => panel.replaceChildren(remark("Tracing the causes…")),
});

watch(() => {
  const [run, [kind, digits]] = [active(), place.why.split("-")];
  const subject = kind === "step" ? { step: Number(digits) } : { violation: Number(digits) };
  if (!place.why && passing.lit.length) refresh();
  if (!place.why) [passing.lit, framed] = [[], ""];
  ask(run.key, place.why && run.status?.done ? { subject, lines: place.lines ?? LINES } : null);
});
