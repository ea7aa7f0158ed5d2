// The keyboard.

import { part } from "./dom.js";
import { inTurn, leap, stride, toggleWhy, zoom } from "./moves.js";
import { move, place } from "./place.js";
import { togglePlay } from "./player.js";

/** @type {Record<string, (event: KeyboardEvent) => void>} */
const KEYS = {
  arrowleft: ({ shiftKey }) => stride(true, shiftKey),
  arrowright: ({ shiftKey }) => stride(false, shiftKey),
  home: () => leap(false),
  end: () => leap(true),
  w: () => inTurn(toggleWhy),
  escape: () => move({ why: "", tab: place.tab === "story" ? "" : place.tab }),
  " ": togglePlay,
  "+": () => zoom(0.4),
  "=": () => zoom(0.4),
  "-": () => zoom(2.5),
  0: () => move({ span: null, rows: null }),
  "/": () => part("#search").focus(),
};

/** Whether the pointer was used last, and not the keyboard. */
let isPointing = false;

/** Gives the keys back to the page. */
function release() {
  if (document.activeElement instanceof HTMLElement) document.activeElement.blur();
}

addEventListener("keydown", (event) => {
  const target = event.target instanceof Element ? event.target : document.body;
  const isTyping = target.matches("input:not([type=checkbox], [type=range]), select");
  const isPressing = event.key === " " && target.matches("button, summary, [type=checkbox]");
  const isClosing = event.key === "Escape" && part("#help").matches(":popover-open");
  const action = KEYS[event.key.toLowerCase()];
  isPointing = false;
  if (isTyping && ["Enter", "Escape"].includes(event.key)) setTimeout(release);
  if (!action || isTyping || isPressing || isClosing || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  action(event);
});

// A control that was reached by the keyboard keeps the focus, and one that was clicked does not.
addEventListener("pointerdown", () => (isPointing = true));
addEventListener("click", ({ target }) => isPointing && target instanceof Element && target.closest("button, summary") && release());
addEventListener("change", ({ target }) => isPointing && target === document.activeElement && release());
