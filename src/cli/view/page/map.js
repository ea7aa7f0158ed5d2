// The network at the cursor.

/** @import { Moment, Overview, Pair } from "./types.js" */
/** @import { Glyph } from "./palette.js" */
import { follow } from "./api.js";
import { showBlocks } from "./blocks.js";
import { blank, fill, find, make, part } from "./dom.js";
import { clipped, counted, seconds } from "./format.js";
import { colours, cross, onTheme, ring, solid, stroke, swatch, token } from "./palette.js";
import { complain, move, place, watch } from "./place.js";
import { FEW, positions } from "./positions.js";
import { active, cursor } from "./runs.js";

/** Up to so many nodes have their names beside them. A few have their labels too. */
const NAMED = 24;
/** How many of the protocol's labels the legend has. */
const LOOKS = 5;

const canvas = find("#map", HTMLCanvasElement);
/** @type {Moment | null} */
let moment = null;
/** @type {{ overview: Overview, key: string, radius: number, points: Map<number, Pair>, links: HTMLCanvasElement } | null} */
let plan = null;

const flight = solid("ink", [0, 0], 0.5);

/** @type {Glyph} */
const pause = (pen, x, y, r) => stroke(pen, colours.fault, Math.max(1.2, r / 2.5), [x - r / 2, y - r, x - r / 2, y + r], [x + r / 2, y - r, x + r / 2, y + r]);

/** @type {(pen: CanvasRenderingContext2D, ...lines: number[][]) => void} */
function broken(pen, ...lines) {
  pen.setLineDash([3, 3]);
  lines.forEach((line) => stroke(pen, colours.bad, 1.3, line));
  pen.setLineDash([]);
}

/** @type {(points: Map<number, Pair>, pairs: Pair[]) => number[][]} */
const lines = (points, pairs) => pairs.map((ends) => ends.flatMap((id) => points.get(id) ?? [])).filter((it) => it.length === 4);

/** @type {(overview: Overview) => NonNullable<typeof plan>} What stays the same from one moment to the next. */
function planOf(overview) {
  const [{ clientWidth: width, clientHeight: height }, nodes] = [canvas, overview.nodes.shown];
  const key = `${width} ${height} ${colours.ink}`;
  if (plan?.overview === overview && plan.key === key) return plan;
  const radius = Math.max(1.5, Math.min(10, Math.sqrt((width * height) / nodes.length) / 4.2));
  const [side, top, bottom] = nodes.length <= NAMED ? [56, ...(nodes.length <= FEW ? [44, 44] : [20, 32])] : [8, 8, 8];
  const box = [side, top, Math.max(1, width - 2 * side), Math.max(1, height - top - bottom)];
  const placed = positions(nodes, box, nodes.length <= NAMED ? [56, 38] : [2.5 * radius, 2.5 * radius]);
  const [points, links] = [new Map(nodes.map(({ id }, at) => [id, placed[at]])), make("canvas")];
  const pen = blank(links, width, height);
  pen.globalAlpha = Math.max(0.015, Math.min(0.5, 2.2 / Math.sqrt(overview.links.length)));
  lines(points, overview.links).forEach((line) => stroke(pen, colours.soft, nodes.length <= NAMED ? 1 : 0.5, line));
  return (plan = { overview, key, radius, points, links });
}

/** @type {(moment: Moment, overview: Overview) => void} */
function draw({ flights, down, acting, network }, overview) {
  const [{ radius, points, links }, pen, nodes] = [planOf(overview), blank(canvas), overview.nodes.shown];
  pen.drawImage(links, 0, 0, canvas.clientWidth, canvas.clientHeight);
  pen.globalAlpha = Math.max(0.015, Math.min(1, 12 / (network?.cut.length ?? 0) ** 0.75));
  broken(pen, ...lines(points, network?.cut ?? []));
  pen.globalAlpha = 1;
  if (acting) stroke(pen, colours.ink, 2, ...lines(points, [acting]));
  const [stopped, paused] = [new Set(down), new Set(network?.paused)];
  [pen.textAlign, pen.lineJoin] = ["center", "round"];
  for (const { id, name, role } of nodes) {
    const [[x, y], look] = [points.get(id) ?? [0, 0], network?.looks[id]];
    pen.globalAlpha = stopped.has(id) || paused.has(id) ? 0.25 : 1;
    token(look?.[0])(pen, x, y, radius);
    pen.globalAlpha = 1;
    if (role !== null) ring("bad", 1.5)(pen, x, y, 1.3 * radius + 1);
    if (stopped.has(id)) cross(pen, x, y, 0.8 * radius);
    else if (paused.has(id)) pause(pen, x, y, 0.8 * radius);
    const texts = nodes.length > NAMED ? [] : [name, ...(nodes.length <= FEW && look && !stopped.has(id) ? [look[1]] : [])];
    const isAbove = y < 0.45 * canvas.clientHeight && nodes.length <= FEW;
    texts.forEach((text, line) => {
      const at = y + (isAbove ? -radius - 3 - 12 * (texts.length - line) : radius + 15 + 12 * line);
      [pen.strokeStyle, pen.lineWidth, pen.fillStyle] = [colours.card, 3, line ? colours.soft : colours.ink];
      pen.strokeText(clipped(text, 18), x, at);
      pen.fillText(clipped(text, 18), x, at);
    });
  }
  const size = Math.max(1.1, radius / 3);
  for (const [ends, share, isLost] of flights) {
    for (const [x1, y1, x2, y2] of lines(points, [ends])) {
      // It leaves one node's rim and reaches the other's, so that none is hidden.
      const length = Math.hypot(x2 - x1, y2 - y1) || 1;
      const rim = Math.min(0.4, (radius + 2 * size) / length);
      const [along, tail] = [share, Math.max(0, share - (5 * size) / length)].map((it) => rim + it * (1 - 2 * rim));
      const [x, y] = [x1 + along * (x2 - x1), y1 + along * (y2 - y1)];
      if (flights.length < 300) stroke(pen, colours.ink, size / 2.5, [x1 + tail * (x2 - x1), y1 + tail * (y2 - y1), x, y]);
      if (isLost) cross(pen, x, y, 1.3 * size);
      else flight(pen, x, y, 2 * size);
    }
  }
  const actor = acting && points.get(acting[1]);
  if (actor) ring("ink", 2)(pen, ...actor, 1.3 * radius + 4.5);
}

/** @type {(moment: Moment, overview: Overview) => [Glyph | null, string][]} */
function legend({ acting, flying, flights, down, network }, { nodes, links }) {
  /** @type {Map<string, [colour: number, label: string, count: number]>} */
  const looks = new Map();
  for (const [id, look] of (network?.looks ?? []).entries()) {
    if (look && !down.includes(id)) looks.set(String(look), [...look, (looks.get(String(look))?.[2] ?? 0) + 1]);
  }
  const [common, roles] = [[...looks.values()].sort((a, b) => b[2] - a[2]), new Set(nodes.shown.flatMap(({ role }) => role ?? []))];
  /** @type {[unknown, Glyph | null, string][]} */
  const all = [
    [acting, ring("ink", 2), "takes the step"],
    [flying, flight, `${counted(flying, "message")} in flight${flights.length < flying ? ", some drawn" : ""}`],
    [down.length, cross, `${down.length} down`],
    [network?.paused.length, pause, `${new Set(network?.paused).size} paused`],
    [network?.cut.length, (pen, x, y) => broken(pen, [0, y, 2 * x, y]), `${counted(network?.cut.length ?? 0, "link")} cut`],
    [roles.size, ring("bad", 1.5), [...roles].join(", ")],
    ...common.slice(0, LOOKS).map(([colour, label, count]) => /** @type {[1, Glyph, string]} */ ([1, token(colour), `${label} (${count})`])),
    [common.length > LOOKS, null, `and ${common.length - LOOKS} more`],
    [nodes.more, null, `${counted(nodes.more, "node")} not drawn`],
    [!network && links.length, null, "Lines join processes that have communicated."],
  ];
  return all.filter(([isShown]) => isShown).map(([, glyph, text]) => [glyph, text]);
}

function show() {
  const { overview } = active();
  if (!moment || !overview || !canvas.clientWidth) return;
  draw(moment, overview);
  const [entries, { slot = null, faults = [] }] = [legend(moment, overview), moment.network ?? {}];
  fill(part("#legend"), [entries.map(([, text]) => text), moment.network?.looks.map((look) => look?.[0]), colours.ink], () =>
    entries.map(([glyph, text]) => make("span", { title: text }, ...(glyph ? [swatch(glyph), " "] : []), text)),
  );
  const when = `${place.changed ? "of the changed run " : ""}at ${seconds(moment.time, 3)}${slot === null ? "" : `, slot ${slot}`}`;
  part("#moment").textContent = part("#moment").title = [when, ...faults].join(" · ");
  canvas.ariaLabel = `${counted(overview.nodes.shown.length, "node")} ${when}`;
}

/** @type {(event: MouseEvent) => Overview["nodes"]["shown"][number] | undefined} */
function under({ offsetX, offsetY }) {
  return plan?.overview.nodes.shown.find(({ id }) => {
    const [x, y] = plan?.points.get(id) ?? [];
    return Math.hypot((x ?? NaN) - offsetX, (y ?? NaN) - offsetY) <= 1.3 * (plan?.radius ?? 0);
  });
}

canvas.onpointermove = (/** @type {MouseEvent} */ event) => {
  const node = under(event);
  canvas.title = node ? [node.name, node.role, moment?.network?.looks[node.id]?.[1]].filter(Boolean).join(" · ") : "";
  canvas.style.cursor = node ? "pointer" : "";
};
canvas.onclick = (/** @type {MouseEvent} */ event) => {
  const node = under(event);
  if (node) move({ nodes: place.nodes === node.name ? "" : node.name, rows: null });
};

const ask = follow("moment", (answer) => ((moment = answer), show(), showBlocks(answer)), complain);
new ResizeObserver(show).observe(canvas);
onTheme(() => (show(), moment && showBlocks(moment)));

watch(() => {
  const [run, step] = [active(), cursor()];
  ask(run.key, run.overview && { step: step ?? 0, time: place.time }, [run.status?.done, run.overview?.links.length]);
});
