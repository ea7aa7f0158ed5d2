// Draws a picture of the time line.

/** @import { Arrow, Axis, Frame, Mark, Pair, Picture } from "./types.js" */
import { blank } from "./dom.js";
import { seconds } from "./format.js";
import { colours, cross, GLYPHS, ring, stroke } from "./palette.js";

/** In pixels: the height of the ruler, the greatest of a row, and the length of a message that leads nowhere. */
export const RULER = 20;
const TALLEST = 90;
const STUB = 22;
/** How thick the veil over all but a story is. */
const VEIL = 0.8;

/** @type {(width: number, height: number, span: Pair, rows: Pair) => Frame} */
export function frameOf(width, height, span, rows) {
  const pitch = Math.min(TALLEST, (height - RULER) / Math.max(1, rows[1] - rows[0]));
  const x = (/** @type {number} */ position) => ((position - span[0]) / (span[1] - span[0])) * width;
  return { width, height, span, rows, pitch, x, y: (row) => RULER + (row - rows[0] + 0.5) * pitch };
}

/**
 * The line of a message. One that is lost, or whose other node is filtered out, is cut short.
 *
 * @type {(frame: Frame, arrow: Arrow) => number[]}
 */
export function lineOf({ x, y, pitch, width }, { x: [from, to], rows: [sender, receiver], lost }) {
  const [x1, x2, drop] = [x(from), x(to), Math.min(0.42 * pitch, STUB)];
  if (sender === null) return [Math.max(x1, x2 - STUB), y(receiver ?? 0) - drop, x2, y(receiver ?? 0)];
  const y1 = y(sender);
  if (receiver === null) return [x1, y1, Math.min(x2, x1 + STUB), y1 + drop];
  const y2 = y(receiver);
  if (lost) return [x1, y1, x1 + Math.max(8, Math.min(x2 - x1, STUB)), y2 - Math.sign(y2 - y1) * drop];
  // Far outside the canvas, coordinates lose their precision.
  const [left, right] = [Math.max(x1, -width), Math.min(x2, 2 * width)];
  const along = (/** @type {number} */ at) => y1 + ((y2 - y1) * (at - x1)) / (x2 - x1);
  return left < right ? [left, along(left), right, along(right)] : [x1, y1, x2, y2];
}

/** @type {(pen: CanvasRenderingContext2D, frame: Frame, axis: Axis) => void} */
function grid(pen, { width, height, span: [from, to], rows, pitch, x, y }, axis) {
  pen.fillStyle = colours.stripe;
  for (let row = rows[0] + (rows[0] % 2); pitch >= 8 && row < rows[1]; row += 2) {
    pen.fillRect(0, y(row) - pitch / 2, width, pitch);
  }
  const rough = Math.max(axis === "time" ? 0 : 1, ((to - from) * 85) / width);
  const power = 10 ** Math.floor(Math.log10(rough));
  const gap = power * ([1, 2, 5].find((factor) => factor * power >= rough) ?? 10);
  const digits = Math.max(0, 9 - Math.floor(Math.log10(gap) + 1e-9));
  pen.fillStyle = colours.soft;
  for (let count = Math.max(0, Math.ceil(from / gap)), left = 40; count * gap <= to && left > 0; count++, left--) {
    const across = Math.round(x(count * gap)) + 0.5;
    stroke(pen, colours.line, 1, [across, 4, across, height]);
    const text = axis === "time" ? seconds(count * gap, digits) : `step ${count * gap}`;
    if (across + 4 + pen.measureText(text).width < width) pen.fillText(text, across + 4, RULER / 2);
  }
  stroke(pen, colours.line, 1, [0, RULER - 0.5, width, RULER - 0.5]);
}

/** @type {WeakMap<object, OffscreenCanvas>} */
const shades = new WeakMap();

/** @type {(pen: CanvasRenderingContext2D, frame: Frame, picture: Picture) => void} */
function density(pen, { x, y, pitch }, { density, span, rows }) {
  if (!density) return;
  const { bands, levels } = density;
  let shade = shades.get(density);
  if (!shade) {
    const image = new ImageData(levels.length / bands, bands);
    for (let cell = 0; cell < levels.length; cell++) {
      const [level, at] = [levels.charCodeAt(cell) - 48, 4 * ((cell % bands) * image.width + Math.floor(cell / bands))];
      [image.data[at], image.data[at + 1], image.data[at + 2]] = [104, 132, 176];
      image.data[at + 3] = level && 25 + 23 * level;
    }
    shades.set(density, (shade = new OffscreenCanvas(image.width, bands)));
    shade.getContext("2d")?.putImageData(image, 0, 0);
  }
  pen.imageSmoothingEnabled = false;
  pen.drawImage(shade, x(span[0]), y(rows[0]) - pitch / 2, x(span[1]) - x(span[0]), (rows[1] - rows[0]) * pitch);
}

/** @typedef {{ text: string, x: number, ys: number[], colour: string, room?: number }} Caption */

/** @type {(pen: CanvasRenderingContext2D, frame: Frame, picture: Picture) => Caption[]} */
function bands(pen, { x, y, pitch, width }, picture) {
  return picture.bands.flatMap(({ from, until, rows, kind, text }) => {
    const [left, right] = [Math.max(-2, x(from)), Math.min(width + 2, until === null ? width : x(until))];
    const colour = kind === "crash" ? colours.bad : colours.fault;
    [pen.fillStyle, pen.strokeStyle, pen.lineWidth] = [colour, colour, 1];
    pen.setLineDash(kind === "crash" ? [] : [4, 3]);
    for (const [first, end] of rows) {
      const box = /** @type {const} */ ([left, y(first) - pitch / 2, Math.max(1, right - left), (end - first) * pitch]);
      pen.globalAlpha = 0.11;
      pen.fillRect(...box);
      pen.globalAlpha = 0.7;
      pen.strokeRect(...box);
    }
    pen.setLineDash([]);
    const words = kind === "crash" ? "down" : pen.measureText(text).width < right - left - 8 ? text : kind;
    const bottoms = rows.map(([, end]) => y(end) - pitch / 2 - 7);
    return bottoms.slice(0, 3).map((bottom) => ({ text: words, x: left, ys: [bottom], colour, room: right - left }));
  });
}

/** @type {(pen: CanvasRenderingContext2D, frame: Frame, arrow: Arrow, isBold: boolean) => void} */
function message(pen, frame, arrow, isBold) {
  const [x1, y1, x2, y2] = lineOf(frame, arrow);
  const [colour, width] = [arrow.lost ? colours.bad : colours.accent, isBold ? 1.8 : 1];
  pen.setLineDash(arrow.lost ? [3, 3] : []);
  stroke(pen, colour, width, [x1, y1, x2, y2]);
  pen.setLineDash([]);
  if (arrow.lost) return cross(pen, x2, y2, 3);
  const [angle, size] = [Math.atan2(y2 - y1, x2 - x1), isBold ? 8 : 6];
  const barbs = [angle - 0.4, angle + 0.4].map((it) => [x2, y2, x2 - size * Math.cos(it), y2 - size * Math.sin(it)]);
  stroke(pen, colour, width, ...barbs);
}

/**
 * Writes each beside its place, at the first of its heights that is free. The first take the room.
 *
 * @type {(pen: CanvasRenderingContext2D, frame: Frame, all: Caption[]) => void}
 */
function captions(pen, { width, height }, all) {
  /** @type {number[][]} */
  const taken = [];
  [pen.strokeStyle, pen.lineWidth, pen.lineJoin] = [colours.card, 3, "round"];
  for (const { text, x, ys, colour, room } of all) {
    const length = pen.measureText(text).width;
    const left = x + 6 + length < width ? x + 6 : x - 8 - length;
    const isFree = (/** @type {number} */ y) =>
      taken.every(([from, to, at]) => left > to + 8 || left + length < from - 8 || Math.abs(y - at) > 11);
    const y = ys.find((y) => y >= RULER + 5 && y <= height - 4 && isFree(y));
    if (y === undefined || left < 0 || x > width || length + 8 > (room ?? Infinity)) continue;
    taken.push([left, left + length, y]);
    pen.fillStyle = colour;
    pen.strokeText(text, left, y);
    pen.fillText(text, left, y);
  }
}

/** @type {(pen: CanvasRenderingContext2D, frame: Frame, picture: Picture, lit: boolean) => void} */
function steps(pen, frame, { arrows, marks, cursor }, lit) {
  const crowd = Math.max(0.3, Math.min(0.85, 9 / Math.sqrt(arrows.length)));
  for (const arrow of arrows) {
    const isBold = arrow.lit || arrow.steps[0] === cursor?.step || (arrow.steps[1] === cursor?.step && !arrow.lost);
    pen.globalAlpha = isBold ? 1 : crowd;
    if (isBold === lit) message(pen, frame, arrow, isBold);
  }
  pen.globalAlpha = 1;
  const [radius, order] = [Math.max(2, Math.min(5, frame.pitch / 3)), Object.keys(GLYPHS)];
  const own = marks.filter((mark) => mark.lit === lit).sort((a, b) => order.indexOf(a.kind) - order.indexOf(b.kind));
  for (const { step, kind, x, row, from } of own) {
    if (row === null) continue;
    if ((from ?? row) !== row) message(pen, frame, { steps: [step, step], x: [x, x], rows: [from, row], lost: false, lit }, lit);
    GLYPHS[kind](pen, frame.x(x), frame.y(row), radius);
  }
}

/** @type {(frame: Frame, marks: Mark[]) => Caption[]} Events first, and then messages. */
function told({ x, y, pitch }, marks) {
  const rank = (/** @type {Mark} */ { kind }) => ["send", "event"].indexOf(kind);
  const offsets = [-10, 12, -22, 24].filter((offset) => Math.abs(offset) + 3 <= pitch / 2);
  return marks.toSorted((a, b) => rank(b) - rank(a)).map(({ text, kind, x: position, row }) => ({
    text: text ?? "",
    x: x(position),
    ys: offsets.map((offset) => y(row ?? -1) + offset),
    colour: kind === "event" ? colours.event : kind === "send" ? colours.ink : colours.soft,
  }));
}

/**
 * @param {HTMLCanvasElement} canvas
 * @param {Frame} frame It may have moved since the picture was made.
 * @param {Picture} picture
 * @param {{ axis: Axis, cursor: number | null, parting: number | null, isDimmed: boolean }} more
 */
export function paint(canvas, frame, picture, { axis, cursor, parting, isDimmed }) {
  const [pen, { x, y, width, height }] = [blank(canvas), frame];
  grid(pen, frame, axis);
  pen.save();
  pen.beginPath();
  pen.rect(0, RULER, width, height);
  pen.clip();
  density(pen, frame, picture);
  steps(pen, frame, picture, false);
  [pen.globalAlpha, pen.fillStyle] = [VEIL, colours.card];
  if (isDimmed) pen.fillRect(0, 0, width, height);
  const faults = bands(pen, frame, picture);
  steps(pen, frame, picture, true);

  /** @type {Caption[]} */
  const first = picture.flags.map((flag) => {
    stroke(pen, colours.bad, 2, [x(flag.x), RULER, x(flag.x), height]);
    if (flag.row !== null) ring("bad", 2)(pen, x(flag.x), y(flag.row), 11);
    return { text: `⚑ ${flag.text}`, x: x(flag.x), ys: [RULER + 8, RULER + 20, RULER + 32], colour: colours.bad };
  });
  if (parting !== null) {
    pen.setLineDash([6, 4]);
    stroke(pen, colours.ink, 1.5, [x(parting), RULER, x(parting), height]);
    pen.setLineDash([]);
    first.push({ text: "they part here", x: x(parting), ys: [RULER + 8, RULER + 20], colour: colours.ink });
  }
  const named = picture.marks.filter(({ text, lit }) => text && (lit || !isDimmed));
  captions(pen, frame, [...first, ...faults, ...told(frame, named)]);
  pen.restore();

  if (cursor === null) return;
  stroke(pen, colours.ink, 1, [x(cursor), 0, x(cursor), height]);
  stroke(pen, colours.ink, 5, [x(cursor), 0, x(cursor), 5]);
  const row = picture.cursor?.row ?? null;
  if (row !== null && y(row) >= RULER) ring("ink", 2)(pen, x(cursor), y(row), 7);
}
