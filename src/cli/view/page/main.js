// Starts the page. Each module keeps its own part of it up to date, in this order.

import "./runs.js";
import "./panels.js";
import "./header.js";
import "./timeline.js";
import "./toolbar.js";
import "./player.js";
import "./map.js";
import "./lists.js";
import "./inspector.js";
import "./story.js";
import "./compare.js";
import "./keys.js";
import { refresh } from "./place.js";

refresh();
