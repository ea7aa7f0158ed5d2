// The filters, which are the legend of the marks too, and the buttons for the window.

/** @import { Kind } from "./types.js" */
import { fill, find, make, part } from "./dom.js";
import { look, zoom } from "./moves.js";
import { GLYPHS, onTheme, swatch } from "./palette.js";
import { move, passing, place, watch } from "./place.js";
import { active, axis, recorded } from "./runs.js";
import { timelines } from "./timeline.js";

/** @type {[string, string, Kind[]][]} */
const KINDS = [
  ["messages", "Messages between nodes. A dashed one is lost.", ["send", "arrival"]],
  ["events", "What nodes report to the observers", ["event"]],
  ["crashes", "Crashes, and boots as triangles", ["crash", "boot"]],
  ["I/O", "Other inputs and outputs, such as timers and the disk", ["output", "input"]],
  ["τ", "Communications between processes", ["tau"]],
  ["ν", "New channels", ["open"]],
];

const [nodes, search] = ["#nodes", "#search"].map((id) => find(id, HTMLInputElement));
const [lane, axes] = ["#lane", "#axis"].map((id) => find(id, HTMLSelectElement));

const boxes = KINDS.map(([, , kinds]) => {
  const box = make("input", { type: "checkbox" });
  box.onchange = () => move({ hidden: [...place.hidden.filter((it) => !kinds.includes(it)), ...(box.checked ? [] : kinds)] });
  return box;
});

function legend() {
  const labels = KINDS.map(([name, title, [kind]], at) => make("label", { title }, boxes[at], swatch(GLYPHS[kind]), name));
  part("#kinds").replaceChildren(...labels);
}

legend();
onTheme(legend);

nodes.oninput = () => move({ nodes: nodes.value, rows: null });
lane.onchange = () => move({ lane: lane.value });
// A search reads the whole trace, so it waits for the whole text.
search.onchange = () => move({ search: search.value });
search.oninput = () => search.value || move({ search: "" });
axes.onchange = () => {
  const converted = place.span && timelines.find(({ run }) => run === active())?.picture?.converted;
  passing.reveal = true;
  move({ axis: axes.value === "steps" ? "steps" : "time", time: null, span: null });
  if (converted) look(converted);
};
part("#zoom-in").onclick = () => zoom(0.4);
part("#zoom-out").onclick = () => zoom(2.5);
part("#zoom-all").onclick = () => move({ span: null, rows: null });

let shown = { nodes: "", search: "" };

watch(() => {
  const { lanes = [], nodes: members } = recorded.overview ?? {};
  const isKnown = !place.lane || lanes.some(({ name }) => name === place.lane);
  const offered = isKnown ? lanes : [...lanes, { name: place.lane, local: true }];
  fill(lane, offered, () => [
    new Option("all lanes", ""),
    ...[false, true].flatMap((isLocal) => {
      const options = offered.filter(({ local }) => local === isLocal).map(({ name }) => new Option(name, name));
      return options.length ? [make("optgroup", { label: isLocal ? "other channels" : "between nodes" }, ...options)] : [];
    }),
  ]);
  fill(part("#node-names"), members?.shown.length ?? 0, () => (members?.shown ?? []).map(({ name }) => new Option(name, name)));
  // What is being typed stays.
  if (shown.nodes !== place.nodes) nodes.value = place.nodes;
  if (shown.search !== place.search) search.value = place.search;
  shown = { nodes: place.nodes, search: place.search };
  [lane.value, axes.value] = [place.lane, axis()];
  boxes.forEach((box, at) => (box.checked = !place.hidden.includes(KINDS[at][2][0])));
});
