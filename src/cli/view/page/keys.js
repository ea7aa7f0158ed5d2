// The keyboard.

import { part } from "./dom.js";
import { goto, stride, toggleWhy, zoom } from "./moves.js";
import { move, place } from "./place.js";
import { togglePlay } from "./player.js";
import { active } from "./runs.js";

/** @type {Record<string, (event: KeyboardEvent) => void>} */
const KEYS = {
  arrowleft: ({ shiftKey }) => stride(true, shiftKey),
  arrowright: ({ shiftKey }) => stride(false, shiftKey),
  home: () => goto(active().status?.first),
  end: () => goto(active().status?.last),
  w: toggleWhy,
  escape: () => move({ why: "", tab: place.tab === "story" ? "" : place.tab }),
  " ": togglePlay,
  "+": () => zoom(0.4),
  "=": () => zoom(0.4),
  "-": () => zoom(2.5),
  0: () => move({ span: null, rows: null }),
  "/": () => part("#search").focus(),
};

addEventListener("keydown", (event) => {
  const target = event.target instanceof Element ? event.target : document.body;
  const isTyping = target.matches("input:not([type=checkbox], [type=range]), select");
  // The space bar presses what has been reached by the keyboard.
  const isPressing = event.key === " " && target.matches(":is(button, summary, [type=checkbox]):focus-visible");
  const isClosing = event.key === "Escape" && part("#help").matches(":popover-open");
  const action = KEYS[event.key.toLowerCase()];
  if (isTyping && ["Enter", "Escape"].includes(event.key) && target instanceof HTMLElement && !target.closest("form")) {
    setTimeout(() => target.blur());
  }
  if (!action || isTyping || isPressing || isClosing || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  action(event);
});

// After a click the keys go on working, and the space bar does not press that button again.
addEventListener("click", ({ target, detail }) => {
  if (detail > 0 && target instanceof Element) /** @type {HTMLElement | null} */ (target.closest("button, summary"))?.blur();
});
