// Starts commands, viewers and Chromium. `NATCALC` names the binary, and the examples lie beside it.

import assert from "node:assert/strict";
import { spawn, spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { chromium } from "playwright-core";

export const project = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

const NATCALC = process.env.NATCALC ?? project("target/debug/natcalc");
const binary = (name) => (name === "natcalc" ? NATCALC : join(dirname(NATCALC), "examples", name));

/** Runs `natcalc` or an example, and returns what it printed. */
export function run(cwd, code, name, ...words) {
  const { status, stdout, stderr } = spawnSync(binary(name), words, { cwd, encoding: "utf8", timeout: 120_000 });
  assert.equal(status, code, `${name} ${words.join(" ")}\n${stdout}${stderr}`);
  return stdout;
}

/** Starts a viewer, and gives its address and its process. */
export async function serve(name, trace) {
  const child = spawn(binary(name), ["view", trace, "--no-open"], { stdio: ["ignore", "pipe", "ignore"] });
  for await (const address of createInterface(child.stdout)) return { address, child };
  throw new Error(`${name} view ${trace} printed no address`);
}

/** `CHROMIUM`, or else the one on the path. */
export function launch() {
  const folders = process.env.PATH.split(delimiter);
  const known = ["chromium", "chromium-browser", "google-chrome"].flatMap((name) => folders.map((it) => join(it, name)));
  const executablePath = process.env.CHROMIUM ?? known.find(existsSync);
  assert.ok(executablePath, "there is no Chromium on the path; install it, or set CHROMIUM");
  return chromium.launch({ executablePath });
}

/** A page of a laptop's size, and all that goes wrong on it: errors, dialogs and requests outside `home`. */
export async function watched(browser, home, options = {}) {
  const page = await browser.newPage({ viewport: { width: 1366, height: 700 }, ...options });
  const problems = [];
  page.setDefaultTimeout(30_000);
  page.on("console", (message) => message.type() === "error" && problems.push(message.text()));
  page.on("pageerror", (error) => problems.push(error.stack));
  page.on("dialog", (dialog) => (problems.push(`a dialog: ${dialog.message()}`), dialog.dismiss()));
  page.on("request", (request) => request.url().startsWith(home) || problems.push(`a request for ${request.url()}`));
  return { page, problems };
}

/** Waits until the viewer has read its trace, and has no question under way. */
export async function rest(page) {
  const isAtRest = () => document.body.ariaBusy === "false" && !document.querySelector("#work progress");
  const frames = () => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)));
  // A change of layout asks again in the next frame.
  do {
    await page.locator("body[aria-busy=false]:not(:has(#work progress))").waitFor({ timeout: 90_000 });
    await page.evaluate(frames);
  } while (!(await page.evaluate(isAtRest)));
}
