// Where the nodes of a network are drawn.

/** @import { Member, Pair } from "./types.js" */

/** More nodes than this fill a disc, and not only its rim. */
const RIM = 40;
/** Up to so many stand on it wherever they are, which leaves room for their labels. */
export const FEW = 9;
const GOLDEN_ANGLE = Math.PI * (3 - Math.sqrt(5));

/** @type {(nodes: Member[]) => boolean} */
const isLocated = (nodes) => nodes.length > FEW && nodes.filter(({ location }) => location).length > nodes.length / 2;

/** @type {(nodes: Member[]) => Pair[]} From 0 to 1 on both axes. */
function places(nodes) {
  if (!isLocated(nodes)) {
    return nodes.map((_, at) => {
      const isOnRim = nodes.length <= RIM;
      const angle = isOnRim ? (2 * Math.PI * at) / nodes.length : at * GOLDEN_ANGLE;
      const reach = nodes.length === 1 ? 0 : isOnRim ? 0.5 : 0.5 * Math.sqrt((at + 0.5) / nodes.length);
      return [0.5 + reach * Math.sin(angle), 0.5 - reach * Math.cos(angle)];
    });
  }
  const located = nodes.flatMap(({ location }) => (location ? [location] : []));
  const [across, up] = [0, 1].map((axis) => {
    const values = located.map((location) => location[axis]);
    const [low, high] = [Math.min(...values), Math.max(...values)];
    return (/** @type {number} */ value) => (high > low ? (value - low) / (high - low) : 0.5);
  });
  return nodes.map(({ location }) => (location ? [across(location[0]), 1 - up(location[1])] : [0.5, 0.5]));
}

/**
 * Nodes that would hide each other, as those of one city do, each take the nearest free cell of a grid.
 *
 * @param {Member[]} nodes
 * @param {number[]} box Left, top, width and height.
 * @param {Pair} cell
 * @returns {Pair[]}
 */
export function positions(nodes, [left, top, width, height], [across, down]) {
  /** @type {Set<string>} */
  const taken = new Set();
  const mayOverlap = isLocated(nodes);
  return places(nodes).map(([x, y]) => {
    for (let turn = 0; mayOverlap && turn < 4 * nodes.length + 8; turn++) {
      const [angle, reach] = [turn * GOLDEN_ANGLE, 0.5 * Math.sqrt(turn)];
      const row = Math.round((y * height) / down + reach * Math.cos(angle));
      const column = Math.round((x * width) / across + reach * Math.sin(angle));
      const isInside = row >= 0 && column >= 0 && row * down <= height && column * across <= width;
      if (!isInside || taken.has(`${column} ${row}`)) continue;
      taken.add(`${column} ${row}`);
      return [left + column * across, top + row * down];
    }
    return [left + x * width, top + y * height];
  });
}
