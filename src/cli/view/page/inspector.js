// The step at the cursor: its value, its transitions, and the state and the disk after it.

/** @import { Details, Kind, Questions, Replayed } from "./types.js" */
import { follow } from "./api.js";
import { find, make, part, remark } from "./dom.js";
import { counted, indented, lasting, quoted, seconds, sentence } from "./format.js";
import { goto, inTurn, stride, toggleWhy } from "./moves.js";
import { move, passing, place, refresh, watch } from "./place.js";
import { active, cursor, recorded } from "./runs.js";

/** A disk is worked out from the start of the run, so in a longer one it waits to be asked for. */
const QUICK = 500_000;

/** @type {Record<Kind, string>} */
const DEEDS = {
  send: "sends a message",
  arrival: "receives a message",
  event: "reports an event",
  output: "makes an output",
  input: "takes an input",
  tau: "communicates",
  open: "makes a channel",
  crash: "crashes",
  boot: "boots",
};

const [summary, value, transitions, state, disk] = ["#summary", "#value", "#transitions", "#state > div", "#disk > div"].map(part);
const [drawer, why] = [find("#disk", HTMLDetailsElement), find("#why", HTMLButtonElement)];
/** What a replay has said of the value, which may come before the step itself. */
let known = { step: 0, value: "" };
let [isDeriving, isSized] = [false, false];

/** @type {(text: string) => HTMLElement} */
const code = (text) => make("pre", {}, text);
/** @type {(text: string) => HTMLElement} A transition, broken before its arrow. */
const arrow = (text) => code(text.replace(/ →(?=[⦃⦇])/, "\n→"));
/** @type {(step: number, text: string) => HTMLElement} */
const link = (step, text) => make("button", { className: "link", onclick: () => goto(step) }, text);
/** @type {(entries: [string, Node][]) => HTMLElement} */
const table = (entries) => make("dl", {}, ...entries.flatMap(([name, it]) => [make("dt", {}, name), make("dd", {}, it)]));

/** @param {Details} details */
function showStep({ step, time, kind, label, sender, channel, action, partners, more, ...rest }) {
  part("#step").textContent = `Step ${step}${place.changed ? ", changed run" : ""}`;
  const who = label.startsWith("(") ? "a process without a label" : label;
  const deed = sender !== null && sender !== label ? `receives from ${sender}` : DEEDS[kind];
  const others = partners.flatMap(({ step: other, node, delay }, at) => [
    at > 0 ? " " : kind === "send" ? "to " : "from ",
    make(
      "span",
      { className: other === null ? "whole bad" : "whole" },
      other === null ? `${node} (lost)` : link(other, `${node} (${lasting(delay)})`),
      at + 1 < partners.length ? "," : "",
    ),
  ]);
  const violations = active().status?.violations.filter((it) => it.step === step) ?? [];
  summary.replaceChildren(
    ...violations.map(({ text }) => make("p", { className: "bad" }, `⚑ ${quoted(text)}`)),
    make("p", {}, `At ${seconds(time)}, `, make("strong", {}, who), ` ${deed}`, channel === null || kind === "boot" ? "" : `${kind === "open" ? "," : " on"} ${channel}`),
    make("p", {}, ...others, more ? ` and ${more} more` : ""),
  );
  value.textContent = indented(rest.value ?? (known.step === step ? known.value : ""));
  part("#meddle").hidden = !(partners.some((it) => it.step !== null) && active() === recorded && recorded.overview?.changeable);
  if (!active().overview?.program) transitions.replaceChildren(table([["basic", code(action)]]));
}

/** @type {(replayed: Replayed, question: { step: number }) => void} */
function showReplayed({ derivation, proper, labels, components, more, stuck, ...rest }, { step }) {
  known = { step, value: rest.value ?? "" };
  value.textContent = indented(known.value);
  const rules = derivation.map(({ depth, rule, text }) => {
    const line = make("div", {}, make("span", { className: "soft" }, rule), code(text));
    line.style.marginLeft = `${10 * depth}px`;
    return line;
  });
  const proof = make("details", { open: isDeriving }, make("summary", { className: "soft" }, "Derivation, where Q is all else"), ...rules);
  proof.ontoggle = () => (isDeriving = proof.open);
  const alone = make("span", { className: "soft" }, "none: a ν is part of the output that publishes it, if any does");
  const both = table([["basic", arrow(derivation[0]?.text ?? "")], ["proper", proper === null ? alone : arrow(proper)]]);
  transitions.replaceChildren(...(rules.length ? [both, proof] : [remark("A crash is the environment’s doing, and no transition.")]));

  part("#state > summary").textContent = `State of ${labels.join(" and ") || "the program"} after it`;
  const warning = `Nothing can move, and ${counted(stuck, "receive")} will wait for good: a deadlock, unless only idle servers wait.`;
  state.replaceChildren(
    ...(stuck ? [make("p", { className: "bad" }, warning)] : []),
    ...components.flatMap(({ label, text, state: fields }, at) => [
      ...(label === (components[at - 1]?.label ?? "") ? [] : [make("h3", {}, label || "(no label)")]),
      code(text),
      ...(fields ? [table(fields.map(([name, field]) => [name, code(indented(field))]))] : []),
    ]),
    ...(more || !components.length ? [remark(more ? `and ${more} more` : "No process is there.")] : []),
  );
  settle();
}

function settle() {
  active().sought = 0;
  state.ariaBusy = transitions.ariaBusy = "false";
  refresh();
}

/** @param {Questions["disk"][1]} answer */
function showDisk({ stored, pending }) {
  disk.ariaBusy = "false";
  disk.replaceChildren(
    stored === null ? remark("It is empty.") : code(indented(stored)),
    ...pending.flatMap(([step, write]) => [make("p", {}, "A crash would lose the write of ", link(step, `step ${step}`)), code(indented(write))]),
  );
}

/** @type {(element: HTMLElement, cause: string) => void} */
function explain(element, cause) {
  element.replaceChildren(remark(`${sentence(cause)}.`));
  element.ariaBusy = "false";
}

const askStep = follow("step", showStep, (cause) => {
  [part("#step").textContent, value.textContent, part("#meddle").hidden] = ["No step", "", true];
  explain(summary, cause);
});
/** @param {string} cause */
function failReplay(cause) {
  part("#state > summary").textContent = "State";
  transitions.replaceChildren();
  explain(state, cause);
  settle();
}

const askReplay = follow("replayed", showReplayed, failReplay, {
  slow: true,
  begin() {
    active().sought = cursor() ?? 0;
    state.ariaBusy = transitions.ariaBusy = "true";
  },
});
const askDisk = follow("disk", showDisk, (cause) => explain(disk, cause), { slow: true, begin: () => (disk.ariaBusy = "true") });

/** @type {(change: string) => void} */
const meddle = (change) => move({ change, changed: false, tab: "compare", why: "" });

part("#back").onclick = () => stride(true);
part("#forward").onclick = () => stride(false);
why.onclick = () => inTurn(toggleWhy);
drawer.ontoggle = refresh;
part("#drop").onclick = () => meddle(`drop-${cursor()}`);
part("#meddle").onsubmit = (event) => {
  event.preventDefault();
  meddle(`delay-${cursor()}-${find("#delay-ms", HTMLInputElement).valueAsNumber}`);
};

watch(() => {
  const [{ key, overview, status }, step] = [active(), cursor()];
  if (status?.done && !isSized) [drawer.open, isSized] = [drawer.open || status.steps < QUICK, true];
  why.disabled = step === null || !overview?.program;
  why.ariaPressed = String(place.why !== "");
  part("#state").hidden = !overview?.program;
  drawer.hidden = !(overview?.program && overview.network);
  if (status?.done && step === null) explain(summary, "this trace has no transition");
  const question = step !== null && overview ? { step } : null;
  askStep(key, question, status?.done);
  if (passing.moving) state.ariaBusy = transitions.ariaBusy = disk.ariaBusy = "true";
  const slow = overview?.program && !passing.moving ? question : null;
  askReplay(key, slow, status?.done);
  askDisk(key, drawer.open && !drawer.hidden && isSized ? slow : null);
});
