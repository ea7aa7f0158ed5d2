// Makes elements. Text goes in as text, and never as HTML.

/**
 * @template {keyof HTMLElementTagNameMap} T
 * @param {T} tag
 * @param {Partial<HTMLElementTagNameMap[T]>} properties
 * @param {(Node | string)[]} children
 * @returns {HTMLElementTagNameMap[T]}
 */
export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/**
 * @template {Element} T
 * @param {string} selector
 * @param {new () => T} type
 * @returns {T}
 */
export function find(selector, type) {
  const element = document.querySelector(selector);
  if (element instanceof type) return element;
  throw new Error(`the page has no ${selector}`);
}

/** @type {(selector: string) => HTMLElement} */
export const part = (selector) => find(selector, HTMLElement);

/** @type {(text: string) => HTMLElement} */
export const remark = (text) => make("p", { className: "soft" }, text);

/** @type {WeakMap<Element, string>} */
const sources = new WeakMap();

/**
 * Fills `element` unless it was filled from an equal `source`, so that it keeps its focus and selection.
 *
 * @param {Element} element
 * @param {unknown} source
 * @param {() => (Node | string)[]} children
 */
export function fill(element, source, children) {
  const key = JSON.stringify(source);
  if (sources.get(element) !== key) element.replaceChildren(...children());
  sources.set(element, key);
}

/**
 * Clears `canvas`, and gives it a pixel for each of the screen's.
 *
 * @param {HTMLCanvasElement} canvas
 * @param {number} width
 * @param {number} height
 * @returns {CanvasRenderingContext2D}
 */
export function blank(canvas, width = canvas.clientWidth, height = canvas.clientHeight) {
  const [across, down] = [width, height].map((side) => Math.max(1, Math.round(side * devicePixelRatio)));
  if (canvas.width !== across || canvas.height !== down) [canvas.width, canvas.height] = [across, down];
  const pen = canvas.getContext("2d");
  if (!pen) throw new Error("this browser cannot draw");
  pen.reset();
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "11px system-ui, sans-serif";
  pen.textBaseline = "middle";
  return pen;
}
