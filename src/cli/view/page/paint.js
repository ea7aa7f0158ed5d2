// Draws a picture of the time line.

/** @import { Arrow, Axis, Frame, Pair, Picture } from "./types.js" */
import { blank } from "./dom.js";
import { seconds } from "./format.js";
import { colours, cross, GLYPHS, ring, stroke } from "./palette.js";

/** In pixels: the height of the ruler, the greatest of a row, and the length of a message that leads nowhere. */
export const RULER = 20;
const TALLEST = 64;
const STUB = 22;
/** What is not part of a story has this much of its strength. */
const DIM = 0.16;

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
  const rough = Math.max(axis === "time" ? 0 : 1, ((to - from) * 110) / width);
  const power = 10 ** Math.floor(Math.log10(rough));
  const gap = power * ([1, 2, 5].find((factor) => factor * power >= rough) ?? 10);
  const digits = Math.max(0, 9 - Math.floor(Math.log10(gap) + 1e-9));
  pen.fillStyle = colours.soft;
  for (let count = Math.max(0, Math.ceil(from / gap)), left = 40; count * gap <= to && left > 0; count++, left--) {
    const across = Math.round(x(count * gap)) + 0.5;
    stroke(pen, colours.line, 1, [across, 4, across, height]);
    pen.fillText(axis === "time" ? seconds(count * gap, digits) : `step ${count * gap}`, across + 4, RULER / 2);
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
      image.data[at + 3] = level && 20 + 22 * level;
    }
    shades.set(density, (shade = new OffscreenCanvas(image.width, bands)));
    shade.getContext("2d")?.putImageData(image, 0, 0);
  }
  pen.imageSmoothingEnabled = false;
  pen.drawImage(shade, x(span[0]), y(rows[0]) - pitch / 2, x(span[1]) - x(span[0]), (rows[1] - rows[0]) * pitch);
}

/** @typedef {{ text: string, x: number, y: number, colour: string, room?: number }} Caption */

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
    return bottoms.slice(0, 3).map((bottom) => ({ text: words, x: left + 4, y: bottom, colour, room: right - left }));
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

/** @type {(pen: CanvasRenderingContext2D, frame: Frame, all: Caption[]) => void} The first take the room. */
function captions(pen, { width, height }, all) {
  /** @type {number[][]} */
  const taken = [];
  [pen.globalAlpha, pen.strokeStyle, pen.lineWidth, pen.lineJoin] = [1, colours.card, 3, "round"];
  for (const { text, x, y, colour, room } of all) {
    const length = pen.measureText(text).width;
    const left = Math.min(x, width - length - 3);
    const isFree = taken.every(([from, to, at]) => left > to + 8 || left + length < from - 8 || Math.abs(y - at) > 11);
    if (!isFree || x < 0 || x > width + 8 || y < RULER + 5 || y > height - 4 || length + 6 > (room ?? Infinity)) continue;
    taken.push([left, left + length, y]);
    pen.fillStyle = colour;
    pen.strokeText(text, left, y);
    pen.fillText(text, left, y);
  }
}

/**
 * @param {HTMLCanvasElement} canvas
 * @param {Frame} frame It may have moved since the picture was made.
 * @param {Picture} picture
 * @param {{ axis: Axis, cursor: number | null, parting: number | null, isDimmed: boolean }} more
 */
export function paint(canvas, frame, picture, { axis, cursor, parting, isDimmed }) {
  const [pen, { x, y, width, height, pitch }] = [blank(canvas), frame];
  grid(pen, frame, axis);
  pen.save();
  pen.beginPath();
  pen.rect(0, RULER, width, height);
  pen.clip();
  pen.globalAlpha = isDimmed ? 2 * DIM : 1;
  density(pen, frame, picture);
  const faults = bands(pen, frame, picture);

  const [step, crowd] = [picture.cursor?.step, Math.max(0.3, Math.min(0.85, 9 / Math.sqrt(picture.arrows.length)))];
  for (const arrow of picture.arrows) {
    const isBold = arrow.lit || arrow.steps[0] === step || (arrow.steps[1] === step && !arrow.lost);
    pen.globalAlpha = isBold ? 1 : isDimmed ? DIM : crowd;
    message(pen, frame, arrow, isBold);
  }
  const [radius, order] = [Math.max(2, Math.min(5, pitch / 3)), Object.keys(GLYPHS)];
  const marks = picture.marks.toSorted((a, b) => order.indexOf(a.kind) - order.indexOf(b.kind));
  for (const { kind, x: position, row, from, lit } of marks) {
    pen.globalAlpha = isDimmed && !lit ? DIM : 1;
    if (row === null) continue;
    const across = x(position);
    if (from !== null && from !== row) {
      message(pen, frame, { steps: [0, 0], x: [position, position], rows: [from, row], lost: false, lit }, lit);
    }
    GLYPHS[kind](pen, across, y(row), radius);
  }

  pen.globalAlpha = 1;
  /** @type {Caption[]} */
  const first = picture.flags.map((flag) => {
    stroke(pen, colours.bad, 2, [x(flag.x), RULER, x(flag.x), height]);
    if (flag.row !== null) ring("bad", 2)(pen, x(flag.x), y(flag.row), 11);
    return { text: `⚑ ${flag.text}`, x: x(flag.x) + 5, y: RULER + 8, colour: colours.bad };
  });
  if (parting !== null) {
    pen.setLineDash([6, 4]);
    stroke(pen, colours.ink, 1.5, [x(parting), RULER, x(parting), height]);
    pen.setLineDash([]);
    first.push({ text: "they part here", x: x(parting) + 5, y: height - 8, colour: colours.ink });
  }
  const told = marks.toReversed().filter((mark) => mark.text && pitch >= 14 && (mark.lit || !isDimmed));
  const texts = told.map(({ text, kind, x: position, row }) => ({
    text: text ?? "",
    x: x(position) + 6,
    y: y(row ?? -1) - Math.min(10, pitch / 2 - 6),
    colour: kind === "event" ? colours.event : kind === "send" ? colours.ink : colours.soft,
  }));
  captions(pen, frame, [...first, ...faults, ...texts]);
  pen.restore();

  if (cursor === null) return;
  stroke(pen, colours.ink, 1, [x(cursor), 0, x(cursor), height]);
  stroke(pen, colours.ink, 5, [x(cursor), 0, x(cursor), 5]);
  const row = picture.cursor?.row ?? null;
  if (row !== null && y(row) >= RULER) ring("ink", 2)(pen, x(cursor), y(row), 7);
}
