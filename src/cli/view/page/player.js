// Play, pause and scrub.

import { find, part } from "./dom.js";
import { drawn, look, scrub, span } from "./moves.js";
import { passing, place, refresh, watch } from "./place.js";
import { active, axis } from "./runs.js";

/** How long it takes to play the window, so the zoom is the speed. */
const WINDOW_MS = 10_000;

const [button, slider] = [part("#play"), find("#scrub", HTMLInputElement)];
/** @typedef {{ position: number, at: number }} Play */
/** @type {Play | null} */
let playing = null;

/** @type {() => number} Along the axis, in a millisecond. */
const speed = () => (span()[1] - span()[0]) / WINDOW_MS;

/** @param {Play | null} own */
function advance(own) {
  if (!own || own !== playing) return;
  const [now, [from, to]] = [performance.now(), span()];
  // A tab in the background gets no frames.
  own.position += speed() * Math.min(now - own.at, 250);
  own.at = now;
  scrub(own.position);
  if (own.position > to || own.position < from) look([own.position, own.position + to - from]);
  if (own.position >= active().end()) togglePlay();
  else requestAnimationFrame(() => advance(own));
}

export function togglePlay() {
  playing = playing ? null : { position: drawn.cursor < active().end() ? drawn.cursor : 0, at: performance.now() };
  passing.moving = playing !== null;
  advance(playing);
  refresh();
}

button.onclick = togglePlay;
slider.oninput = () => {
  const [position, [from, to]] = [(slider.valueAsNumber / 1000) * active().end(), span()];
  [playing, passing.moving] = [null, true];
  scrub(position);
  if (position < from || position > to) look([position - (to - from) / 2, position + (to - from) / 2]);
};
slider.onchange = slider.onpointerup = () => {
  passing.moving = playing !== null;
  refresh();
};

function follow() {
  // A drag of the ruler ends the play.
  if (!passing.moving) playing = null;
  const rate = axis() === "time" ? `${Number((speed() / 1e6).toPrecision(2))}×` : "";
  button.textContent = `${playing ? "❚❚ Pause" : "▶ Play"} ${rate}`;
  const position = axis() === "time" ? (place.time ?? drawn.cursor) : (place.step ?? 0);
  if (playing || !passing.moving) slider.valueAsNumber = (1000 * position) / (active().end() || 1);
}

watch(follow);
addEventListener("picture", follow);
