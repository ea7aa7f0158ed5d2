// The tabs below the time line.

import { fill, make, part } from "./dom.js";
import { move, place, watch } from "./place.js";
import { recorded } from "./runs.js";

/** @type {Record<string, string>} */
const TITLES = { blocks: "Blocks", steps: "Steps", story: "Why", compare: "What-if" };

/** @returns {string[]} */
function offered() {
  return [recorded.overview?.blocks && "blocks", "steps", place.why && "story", place.change && "compare"].flatMap((id) => id || []);
}

/** @returns {string} The one in front. */
export function tab() {
  const all = offered();
  return [place.tab, "compare"].find((id) => all.includes(id)) ?? all[0];
}

watch(() => {
  const front = tab();
  part("main").dataset.tab = front;
  Object.keys(TITLES).forEach((id) => (part(`#${id}`).hidden = id !== front));
  fill(part("#tabs"), [offered(), front], () =>
    offered().map((id) =>
      make("button", { role: "tab", ariaSelected: String(id === front), onclick: () => move({ tab: id }) }, TITLES[id]),
    ),
  );
});
