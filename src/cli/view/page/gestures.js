// The pointer on a time line.

/** @import { Frame, Pair, Picture } from "./types.js" */
/** @import { Timeline } from "./timeline.js" */
import { goto, look, pick, scrub, zoom } from "./moves.js";
import { lineOf, RULER } from "./paint.js";
import { GLYPHS } from "./palette.js";
import { move, passing, place, refresh } from "./place.js";
import { active, changed } from "./runs.js";

/** In pixels: how near a click must be, how far a drag must go, and about how long the text of a flag is. */
const NEAR = 8;
const SLACK = 4;
const FLAG = 140;

/** @type {(frame: Frame, across: number) => number} */
const positionAt = ({ span: [from, to], width }, across) => from + ((to - from) * across) / width;

/** @type {(x: number, y: number, line: number[]) => number} */
function distance(x, y, [x1, y1, x2, y2]) {
  const share = ((x - x1) * (x2 - x1) + (y - y1) * (y2 - y1)) / ((x2 - x1) ** 2 + (y2 - y1) ** 2 || 1);
  const along = Math.max(0, Math.min(1, share));
  return Math.hypot(x1 + along * (x2 - x1) - x, y1 + along * (y2 - y1) - y);
}

/** @type {(frame: Frame, picture: Picture, x: number, y: number) => { step?: number, text: string } | undefined} */
function under(frame, { marks, arrows, bands, flags }, x, y) {
  // Of marks that lie on each other, the one on top wins.
  const order = Object.keys(GLYPHS);
  const things = [
    ...marks.map(({ step, kind, text, x: position, row }) => ({
      step,
      text: `step ${step}: ${text ?? kind}`,
      gap: Math.hypot(frame.x(position) - x, frame.y(row ?? -1) - y) - order.indexOf(kind) / 3,
    })),
    ...flags.map(({ step, text, x: position }) => ({
      step,
      text: `violated: ${text}`,
      gap: Math.abs(frame.x(position) - x) < (y < RULER + 16 ? FLAG : SLACK) ? NEAR - 1 : Infinity,
    })),
    ...arrows.map((arrow) => ({
      step: arrow.steps[arrow.lost ? 0 : 1],
      text: `sent at step ${arrow.steps[0]}, ${arrow.lost ? "and lost" : `arrives at step ${arrow.steps[1]}`}`,
      gap: distance(x, y, lineOf(frame, arrow)) + NEAR / 2,
    })),
  ];
  const [position, row] = [positionAt(frame, x), frame.rows[0] + (y - RULER) / frame.pitch];
  const faults = bands.filter(({ from, until, rows }) => {
    return from <= position && position <= (until ?? Infinity) && rows.some(([a, b]) => a <= row && row < b);
  });
  const nearest = things.filter(({ gap }) => gap < NEAR).sort((a, b) => a.gap - b.gap)[0];
  return nearest ?? { text: faults.map(({ text }) => text).join("\n") };
}

/** @type {(wanted: Pair, all: number) => void} */
export function showRows([top, bottom], all) {
  const count = Math.max(1, Math.round(bottom - top));
  const first = Math.max(0, Math.min(Math.round(top), all - count));
  move({ rows: count < all ? [first, first + count] : null });
}

/** @param {Timeline} timeline */
export function listen(timeline) {
  const { canvas, names, run } = timeline;
  /** @type {{ frame: Frame, x: number, y: number, isDrag: boolean } | null} */
  let held = null;

  /** @type {(across: number) => number} Makes this the run of the cursor. */
  const enter = (across) => {
    if (run !== active()) move({ changed: run === changed, why: "" });
    return positionAt(timeline.frame(), across);
  };
  canvas.onpointerdown = ({ offsetX: x, offsetY: y, pointerId, button }) => {
    if (button !== 0) return;
    canvas.setPointerCapture(pointerId);
    held = { frame: timeline.frame(), x, y, isDrag: false };
  };
  canvas.onpointermove = ({ offsetX: x, offsetY: y }) => {
    const { picture } = timeline;
    if (!held) {
      const thing = picture && y > RULER ? under(timeline.frame(), picture, x, y) : undefined;
      canvas.title = thing?.text ?? "";
      canvas.style.cursor = y <= RULER ? "col-resize" : thing?.step ? "pointer" : "grab";
      return;
    }
    held.isDrag ||= Math.hypot(x - held.x, y - held.y) > SLACK;
    if (!held.isDrag) return;
    const { frame } = held;
    if (held.y <= RULER) {
      passing.moving = true;
      return scrub(enter(x));
    }
    const [across, down] = [positionAt(frame, held.x) - positionAt(frame, x), (held.y - y) / frame.pitch];
    look([frame.span[0] + across, frame.span[1] + across]);
    if (place.rows && picture) showRows([frame.rows[0] + down, frame.rows[1] + down], picture.all);
  };
  canvas.onpointerup = ({ offsetX: x, offsetY: y }) => {
    if (!held || held.isDrag || !timeline.picture) return;
    const step = y > RULER ? under(held.frame, timeline.picture, x, y)?.step : undefined;
    const row = Math.floor(held.frame.rows[0] + (y - RULER) / held.frame.pitch);
    if (step) goto(step, run);
    else pick(enter(x), y > RULER ? timeline.picture.names.find((it) => it.row === row)?.name : undefined);
  };
  canvas.onlostpointercapture = () => {
    if (held?.isDrag && held.y <= RULER) passing.moving = false;
    held = null;
    refresh();
  };

  /** @type {(event: WheelEvent) => number} */
  const factor = ({ deltaY, deltaMode }) => Math.exp(Math.max(-1, Math.min(1, deltaY * (deltaMode ? 0.1 : 0.004))));
  canvas.onwheel = (event) => {
    event.preventDefault();
    const frame = timeline.frame();
    if (Math.abs(event.deltaX) <= Math.abs(event.deltaY)) return zoom(factor(event), positionAt(frame, event.offsetX));
    const across = positionAt(frame, event.deltaX) - frame.span[0];
    look([frame.span[0] + across, frame.span[1] + across]);
  };
  names.onwheel = (event) => {
    event.preventDefault();
    const { rows: [top, bottom], pitch } = timeline.frame();
    const share = (event.clientY - names.getBoundingClientRect().top - RULER) / pitch / (bottom - top);
    const change = Math.sign(event.deltaY) * Math.ceil(Math.abs((factor(event) - 1) * (bottom - top)));
    const count = Math.max(1, bottom - top + change);
    const first = top + Math.min(1, share) * (bottom - top - count);
    showRows([first, first + count], timeline.picture?.all ?? 0);
  };
}
