// The tree of blocks at the cursor, newest first.

/** @import { Block, Moment } from "./types.js" */
import { blank, fill, make, part, remark } from "./dom.js";
import { counted } from "./format.js";
import { goto } from "./moves.js";
import { colours, stroke, token } from "./palette.js";

/** In pixels: the height of a block's line, and the width of a branch. */
const [LINE, BRANCH] = [22, 15];

/**
 * Gives each block a column. A branch keeps its own until it meets one further left.
 *
 * @param {Block[]} blocks Newest first.
 * @param {number | undefined} held The block whose chain takes the first, with what extends it.
 * @returns {number[]}
 */
function columns(blocks, held) {
  const trunk = blocks.reduceRight((tip, { id, parent }) => (parent === tip ? id : tip), held);
  /** @type {(number | null | undefined)[]} The block that each column leads to. */
  const awaited = [trunk];
  return blocks.map(({ id, parent }) => {
    const column = [awaited.indexOf(id), awaited.indexOf(undefined), awaited.length].find((at) => at >= 0) ?? 0;
    awaited.forEach((other, at) => other === id && (awaited[at] = undefined));
    awaited[column] = parent;
    return column;
  });
}

/** @param {Moment} moment */
export function showBlocks({ network, down }) {
  const blocks = network?.blocks.toReversed() ?? [];
  const looks = network?.looks.filter((_, node) => !down.includes(node)) ?? [];
  const holders = blocks.map(({ colour }) => looks.filter((look) => look?.[0] === colour).length);
  fill(part("#blocks"), [blocks, holders, colours.ink], () => {
    if (!blocks.length) return [remark("There is no block yet. Play, or move the cursor on.")];
    const places = columns(blocks, blocks[holders.indexOf(Math.max(...holders))]?.id);
    const [width, height, canvas] = [BRANCH * (Math.max(...places) + 2), LINE * blocks.length, make("canvas")];
    [canvas.style.width, canvas.style.height] = [`${width}px`, `${height}px`];
    const pen = blank(canvas, width, height);
    /** @type {(at: number) => [number, number]} */
    const point = (at) => [BRANCH * (places[at] + 1), LINE * (at + 0.5)];
    for (const [at, { parent }] of blocks.entries()) {
      const [[x, y], below] = [point(at), blocks.findIndex(({ id }) => id === parent)];
      const [toX, toY] = below < 0 ? [x, height + LINE] : point(below);
      if (parent !== null) stroke(pen, colours.soft, 1.5, [x, y, x, toY - LINE], [x, toY - LINE, toX, toY]);
    }
    blocks.forEach(({ colour }, at) => token(colour)(pen, ...point(at), 5.5));
    const rows = blocks.map(({ step, label, node, badges }, at) => {
      const row = make(
        "button",
        { title: `By ${node}, at step ${step}`, onclick: () => goto(step) },
        label,
        ...badges.map((badge) => make("span", { className: "badge" }, badge)),
        make("strong", {}, holders[at] ? `← ${counted(holders[at], "node")}` : ""),
      );
      row.style.paddingLeft = `${width}px`;
      return row;
    });
    return [...rows, canvas];
  });
}
