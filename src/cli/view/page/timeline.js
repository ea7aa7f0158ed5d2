// The time line of each run: its canvas, the names of its rows, and the line below that explains it.

/** @import { Axis, Frame, Pair, Picture, Window } from "./types.js" */
/** @import { Run } from "./runs.js" */
import { follow } from "./api.js";
import { fill, make, part } from "./dom.js";
import { counted } from "./format.js";
import { listen, showRows } from "./gestures.js";
import { drawn, look, span } from "./moves.js";
import { frameOf, paint, RULER } from "./paint.js";
import { colours, onTheme } from "./palette.js";
import { choice, complain, move, passing, place, refresh, watch } from "./place.js";
import { active, axis, changed, cursor, recorded } from "./runs.js";

const PATIENCE_MS = 60;

/** @type {(picture: Picture) => string} */
function explanation({ count, density, arrows, crowded, rows, all, names, unknown, narrowed }) {
  const parts = [
    ...unknown.map((name) => `no node or process is called “${name}”`),
    `${counted(count, "step")} in view${density ? `, shaded from ${density.least} to ${density.most} a cell` : ""}`,
    crowded ? "zoom in or filter to see messages" : arrows.length && counted(arrows.length, "message"),
    density && !crowded && "zoom in to see single steps",
    narrowed && "only the nodes of the story",
    rows[1] - rows[0] < all && `rows ${rows[0] + 1} to ${rows[1]} of ${all}`,
    names.length < rows[1] - rows[0] && "the wheel over the names zooms the rows",
  ];
  return parts.filter(Boolean).join(" · ");
}

export class Timeline {
  canvas = make("canvas", { role: "img" });
  names = make("div", { className: "names" });
  #note = make("p");
  element = make("div", { className: "timeline" }, this.names, make("div", { className: "stage" }, this.canvas), this.#note);
  /** @type {Picture | null} */
  picture = null;
  /** @type {Axis} That of the picture. */
  #axis = "time";
  #late = 0;
  /** @type {{ picture?: Picture, key?: string }} */
  #painted = {};
  #ask = follow("timeline", (picture, { window }) => this.#take(picture, window), complain);

  /** @param {Run} run */
  constructor(run) {
    this.run = run;
    listen(this);
    new ResizeObserver(refresh).observe(this.canvas);
    onTheme(refresh);
  }

  /** @returns {Frame} */
  frame() {
    const { all = 0, rows = /** @type {Pair} */ ([0, 0]) } = this.picture ?? {};
    const shown = place.rows && place.rows[1] <= all ? place.rows : rows;
    return frameOf(this.canvas.clientWidth, this.canvas.clientHeight, span(), shown);
  }

  update() {
    const { run, canvas } = this;
    this.element.hidden = run === changed && !run.status;
    if (!run.status) this.picture = null;
    const isActive = run === active();
    /** @type {Window} */
    const window = {
      axis: axis(),
      span: span(),
      rows: place.rows,
      size: [canvas.clientWidth, Math.max(0, canvas.clientHeight - RULER)],
      toggled: place.toggled,
      step: isActive && place.time === null ? (cursor() ?? 0) : 0,
      lit: isActive ? passing.lit : [],
    };
    this.#ask(run.key, run.status && { choice: choice(), window }, run.version);
    // The next picture mostly comes at once. If it does not, the last one is shown where it now belongs.
    if (String(this.picture?.span) === String(span())) this.#draw();
    else this.#late ||= setTimeout(() => this.#draw(), PATIENCE_MS);
  }

  /** @type {(picture: Picture, window: Window) => void} */
  #take(picture, window) {
    [this.picture, this.#axis] = [picture, window.axis];
    const { cursor: mark, rows: [top, bottom] } = picture;
    if (mark && mark.step === cursor() && passing.reveal) {
      passing.reveal = false;
      const [[from, to], row] = [span(), mark.row ?? top];
      if (mark.x < from || mark.x > to) look([mark.x - (to - from) / 2, mark.x + (to - from) / 2]);
      if (row < top || row >= bottom) showRows([row - (bottom - top) / 2, row + (bottom - top) / 2], picture.all);
    }
    complain("");
    this.#draw();
    this.canvas.dispatchEvent(new CustomEvent("picture", { bubbles: true, detail: picture }));
  }

  #draw() {
    const { picture, run, canvas } = this;
    clearTimeout(this.#late);
    this.#late = 0;
    if (!picture || this.#axis !== axis() || this.element.hidden) return;
    const isActive = run === active();
    const position = isActive ? ((axis() === "time" ? place.time : null) ?? picture.cursor?.x ?? null) : null;
    drawn.cursor = position ?? drawn.cursor;
    const { step = null, time = null } = changed.status?.parting ?? {};
    const parting = axis() === "time" ? time : step && step - 0.5;
    const frame = this.frame();
    const more = { axis: axis(), cursor: position, parting, isDimmed: isActive && passing.lit.length > 0 };
    const key = JSON.stringify([frame, more, colours.ink]);
    if (picture !== this.#painted.picture || key !== this.#painted.key) paint(canvas, frame, picture, more);
    this.#painted = { picture, key };

    const [title, text] = [changed.status ? (run === changed ? "Changed: " : "Recorded: ") : "", explanation(picture)];
    canvas.ariaLabel = `Time line of ${text}`;
    fill(this.#note, [title, text], () => [make("strong", {}, title), text]);
    this.#name(picture.names, frame);
  }

  /** @type {(names: Picture["names"], frame: Frame) => void} */
  #name(names, frame) {
    const texts = names.map(({ name, group }) => (group === null ? name : name.slice(group.length + 1)));
    const longest = Math.max(4, ...texts.map((text, at) => text.length + (names[at].group === null ? 0 : 1)));
    // In coarse steps, so that the canvas does not change its width with every name.
    this.names.style.width = `${Math.min(180, 32 + 28 * Math.ceil(longest / 4))}px`;
    fill(this.names, names, () =>
      names.map(({ name, open, group }, at) => {
        const title = name.startsWith("(on ") ? `The processes without a label ${name}` : name;
        if (open === null) return make("span", { title, className: group === null ? "" : "member" }, texts[at]);
        const others = place.toggled.filter((other) => other !== name);
        const onclick = () => move({ toggled: place.toggled.includes(name) ? others : [...place.toggled, name] });
        return make("button", { title, ariaExpanded: String(open), onclick }, name);
      }),
    );
    for (const [at, label] of [...this.names.children].entries()) {
      const top = Math.max(frame.y(names[at].row) - 6, frame.pitch < 12 ? RULER - 6 : -Infinity);
      if (label instanceof HTMLElement) label.style.top = `${top}px`;
    }
  }
}

export const timelines = [new Timeline(recorded), new Timeline(changed)];
part("#timelines").append(...timelines.map(({ element }) => element));
watch(() => timelines.toReversed().forEach((timeline) => timeline.update()));
