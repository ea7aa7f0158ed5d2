// What the trace is, how it ends, what is missing from it, and the work that is under way.

/** @import { Run } from "./runs.js" */
import { fill, make, part } from "./dom.js";
import { counted, seconds, sentence } from "./format.js";
import { goto } from "./moves.js";
import { passing, place, watch } from "./place.js";
import { active, changed, recorded } from "./runs.js";

/**
 * @param {Run} run
 * @returns {HTMLElement[]} Its violations and a bad end, each leading to its step.
 */
export function verdict(run) {
  const { violations = [], ending = null, last = null } = run.status ?? {};
  const found = violations.map(({ property, text, step }) =>
    make("button", { className: "bad", title: text, onclick: () => goto(step, run) }, `⚑ violated: ${property}`),
  );
  if (!ending) return found;
  const isBad = !["quiescent", "stopped"].includes(ending.kind);
  if (run.overview?.network && !isBad) return found.length ? found : [make("span", {}, "✓ no violation")];
  const end = { className: isBad ? "bad" : "", title: ending.text, onclick: () => goto(last, run) };
  return [...found, make("button", end, `End: ${ending.text}`)];
}

/** @returns {[text: string, share?: number][]} */
function work() {
  const [{ status, sought }, isMaking] = [active(), place.change && !changed.status && !changed.failure];
  const reading = [recorded, changed].map((run) => run.status).find((it) => it && !it.done);
  const search = place.search ? status?.search : null;
  /** @type {([string, number?] | false | null | undefined | "")[]} */
  const all = [
    reading && [`Indexing, ${Math.floor(100 * reading.share)}%`, reading.share],
    isMaking && ["Running again…", NaN],
    status && sought > status.replayed + 2e5 && ["Replaying", status.replayed / sought],
    status && search && !search.done && [`Searching, ${search.found} found`, search.passed / status.steps],
    search?.done && [`${counted(search.found, "step")} found`],
  ];
  return all.filter((it) => Array.isArray(it));
}

watch(() => {
  const { overview, status } = recorded;
  if (overview && status) {
    document.title = `${overview.name} · natcalc`;
    const about = `${overview.about.replaceAll("`", "")} · ${counted(status.transitions, "transition")} in ${seconds(status.time, 3)}`;
    fill(part("#name"), overview.name, () => [overview.name]);
    fill(part("#about"), about, () => [(part("#about").title = about)]);
  }
  fill(part("#verdict"), [status?.violations, status?.ending, overview?.network], () => verdict(recorded));
  fill(part("#work"), work(), () =>
    work().flatMap(([text, share]) => {
      return share === undefined ? [text] : [text, make("progress", Number.isFinite(share) ? { value: share } : {})];
    }),
  );
  const notices = [...new Set([recorded.failure, passing.trouble, ...(status?.notices ?? [])])].filter(Boolean);
  fill(part("#notices"), notices, () => notices.map((text) => make("p", {}, `${sentence(text)}.`)));
});
