// Numbers, times and values as text.

/** How long a part of a value may be before it is broken into lines. */
const WIDTH = 36;
const NUMBERS = new Intl.NumberFormat("en");

/** @type {(count: number, thing: string) => string} */
export const counted = (count, thing) => `${NUMBERS.format(count)} ${thing}${count === 1 ? "" : "s"}`;

/** @type {(time: number, digits?: number) => string} */
export const seconds = (time, digits = 6) => `${(time / 1e9).toFixed(digits)} s`;

/** @type {(time: number) => string} */
export const lasting = (time) => (time < 1e9 ? `${Number((time / 1e6).toPrecision(3))} ms` : seconds(time, 3));

/** @type {(text: string, most: number) => string} */
export const clipped = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);

/** @type {(text: string) => string} The server quotes names as a terminal would. */
export const quoted = (text) => text.replace(/`([^`]*)`/g, "“$1”");

/** @type {(text: string) => string} */
export const sentence = (text) => quoted(text).replace(/^[a-z]/, (first) => first.toUpperCase());

/**
 * Breaks a printed value at its commas, where a bracket holds too much for a line.
 *
 * @param {string} value
 * @returns {string}
 */
export function indented(value) {
  const tokens = value.match(/"(?:[^"\\]|\\.)*"?|[()[\]{}]|, |[^"()[\]{},]+|,/g) ?? [];
  let at = 0;
  /** @type {(indent: string) => string[]} Reads up to a closing bracket. */
  const items = (indent) => {
    const found = [""];
    while (at < tokens.length && !/^[)\]}]$/.test(tokens[at])) {
      const token = tokens[at++];
      if (token === ", ") found.push("");
      else found[found.length - 1] += /^[([{]$/.test(token) ? bracket(token, indent) : token;
    }
    return found;
  };
  /** @type {(opening: string, indent: string) => string} */
  const bracket = (opening, indent) => {
    const [parts, closing] = [items(`${indent} `), tokens[at++] ?? ""];
    const isBroken = parts.length > 1 && parts.join(", ").length + indent.length > WIDTH;
    // A list of short items reads better as running text.
    const isRunning = opening === "[" && parts.every((item) => item.length < WIDTH / 2);
    return `${opening}${parts.join(isBroken && !isRunning ? `,\n${indent} ` : ", ")}${closing}`;
  };
  return items("").join(", ") + tokens.slice(at).join("");
}
