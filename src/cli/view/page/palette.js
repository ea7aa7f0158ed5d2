// Colours and shapes. Whatever has a colour of its own has a shape too.

/** @import { Kind } from "./types.js" */
import { blank, make } from "./dom.js";

const NAMES = /** @type {const} */ (["ink", "soft", "line", "card", "stripe", "accent", "event", "fault", "bad"]);

/** @returns {Record<(typeof NAMES)[number], string>} */
function read() {
  const style = getComputedStyle(document.documentElement);
  return Object.assign({}, ...NAMES.map((name) => ({ [name]: style.getPropertyValue(`--${name}`) })));
}

/** The page's own, in light or dark. */
export const colours = read();

/** @param {() => void} repaint */
export function onTheme(repaint) {
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
    Object.assign(colours, read());
    repaint();
  });
}

/** For the keys of a protocol's sketch. Seven hues and five shapes repeat only after 35. */
const HUES = ["#3b8eea", "#e8952c", "#22a884", "#d267b0", "#c9b826", "#8f7be8", "#d9603b"];
/** The corners of each shape and how it is turned. One without corners is a circle. */
const SHAPES = [[0, 0], [4, 0.125], [3, 0.75], [4, 0], [3, 0.25]];

/**
 * @param {CanvasRenderingContext2D} pen
 * @param {number} x
 * @param {number} y
 * @param {number} radius
 * @param {number[]} shape
 */
function outline(pen, x, y, radius, [corners, turn]) {
  pen.beginPath();
  if (corners === 0) pen.arc(x, y, radius, 0, 2 * Math.PI);
  for (let corner = 0; corner < corners; corner++) {
    const [angle, reach] = [2 * Math.PI * (turn + corner / corners), radius * (corners === 3 ? 1.35 : 1.22)];
    pen.lineTo(x + reach * Math.cos(angle), y + reach * Math.sin(angle));
  }
  pen.closePath();
}

/** @typedef {(pen: CanvasRenderingContext2D, x: number, y: number, radius: number) => void} Glyph */

/** @type {(colour: number | undefined) => Glyph} A node or a block. */
export const token = (colour) => (pen, x, y, radius) => {
  outline(pen, x, y, radius, SHAPES[(colour ?? 0) % SHAPES.length]);
  [pen.fillStyle, pen.strokeStyle] = [colour === undefined ? colours.soft : HUES[colour % HUES.length], colours.card];
  pen.lineWidth = 1;
  pen.fill();
  pen.stroke();
};

/** @type {(pen: CanvasRenderingContext2D, colour: string, width: number, ...lines: number[][]) => void} */
export function stroke(pen, colour, width, ...lines) {
  [pen.strokeStyle, pen.lineWidth] = [colour, width];
  pen.beginPath();
  for (const [x1, y1, x2, y2] of lines) {
    pen.moveTo(x1, y1);
    pen.lineTo(x2, y2);
  }
  pen.stroke();
}

/** @type {Glyph} */
export const cross = (pen, x, y, r) =>
  stroke(pen, colours.bad, r > 3.5 ? 2 : 1.3, [x - r, y - r, x + r, y + r], [x - r, y + r, x + r, y - r]);

/** @type {(colour: keyof typeof colours, width: number) => Glyph} */
export const ring = (colour, width) => (pen, x, y, radius) => {
  outline(pen, x, y, radius, SHAPES[0]);
  [pen.strokeStyle, pen.lineWidth] = [colours[colour], width];
  pen.stroke();
};

/** @type {(colour: keyof typeof colours, shape: number[], size: number) => Glyph} */
export const solid = (colour, shape, size) => (pen, x, y, radius) => {
  outline(pen, x, y, radius * size, shape);
  pen.fillStyle = colours[colour];
  pen.fill();
};

/** @type {Glyph} */
const tick = (pen, x, y, radius) => stroke(pen, colours.soft, 1, [x, y - 0.8 * radius, x, y + 0.8 * radius]);

/** @type {Record<Kind, Glyph>} In the order in which they are drawn. */
export const GLYPHS = {
  output: tick,
  input: tick,
  open: (pen, x, y, radius) => ring("soft", 1)(pen, x, y, radius * 0.5),
  tau: solid("soft", SHAPES[1], 0.55),
  arrival: solid("accent", SHAPES[0], 0.35),
  send: solid("accent", SHAPES[0], 0.6),
  event: solid("event", SHAPES[3], 0.9),
  boot: solid("fault", [3, 0], 0.9),
  crash: cross,
};

/**
 * @param {Glyph} glyph
 * @returns {HTMLCanvasElement} It alone, for a legend.
 */
export function swatch(glyph) {
  const canvas = make("canvas", { className: "swatch" });
  glyph(blank(canvas, 14, 14), 7, 7, 5);
  return canvas;
}
