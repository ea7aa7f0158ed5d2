// Times the viewer on one trace, for `benches/view.rs`. Memory is read from /proc, so it needs Linux.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { launch, rest, run, serve, watched } from "./support.js";

const trace = process.argv[2];
const peak = (pid) => Math.round(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1] / 1024);
const since = (start) => (performance.now() - start) / 1000;

function report(what, times) {
  const at = (share) => times.toSorted((a, b) => a - b)[Math.floor(share * (times.length - 1))].toFixed(0);
  console.log(`${times.length} ${what}: median ${at(0.5)} ms, 95% within ${at(0.95)} ms, slowest ${at(1)} ms`);
}

/** From the wheel's event to the end of the frame that shows the new picture. */
async function turn(page, across, down) {
  await page.evaluate(() => {
    const next = (name) => new Promise((done) => addEventListener(name, done, { once: true, capture: true }));
    window.taken = next("wheel").then(async ({ timeStamp }) => {
      const { detail } = await next("picture");
      await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
      return [performance.now() - timeStamp, detail.count];
    });
  });
  await page.mouse.wheel(across, down);
  return page.evaluate(() => window.taken);
}

async function timed(page, act) {
  const start = performance.now();
  await act();
  await rest(page);
  return since(start);
}

const checking = performance.now();
run(".", 0, "natcalc", "check", trace);
const check = since(checking);

const browser = await launch();
const { page, problems } = await watched(browser, "http://127.0.0.1:");
await page.addInitScript(() => {
  window.first = new Promise((done) => {
    addEventListener("picture", ({ detail }) => detail.count && requestAnimationFrame(() => setTimeout(done)));
  });
});
const start = performance.now();
const { address, child } = await serve("natcalc", trace);
try {
  await page.goto(address);
  await page.evaluate(() => window.first);
  console.log(`the first picture after ${since(start).toFixed(2)} s, at "${await page.textContent("#work")}"`);
  await page.locator("#verdict > *").waitFor();
  console.log(`indexed after ${since(start).toFixed(2)} s, ${(since(start) / check).toFixed(2)} of the time of \`check\``);
  await rest(page);

  const [box, zooms, pans] = [await page.locator(".timeline canvas").first().boundingBox(), [], []];
  for (const share of [0.2, 0.35, 0.5, 0.65, 0.8]) {
    await page.mouse.move(box.x + share * box.width, box.y + box.height / 2);
    let [depth, count] = [0, Infinity];
    for (; count > 20; depth++) {
      zooms.push((await turn(page, 0, depth ? -150 : -20))[0]);
      const [time, left] = await turn(page, depth % 2 ? 10 : -10, 0);
      pans.push(time);
      count = left;
    }
    for (; depth > 0; depth--) zooms.push((await turn(page, 0, 150))[0]);
    await timed(page, () => page.keyboard.press("0"));
  }
  report("zooms", zooms);
  report("pans", pans);
  console.log(`peak memory so far ${peak(child.pid)} MiB`);

  console.log(`the state at the end after ${(await timed(page, () => page.keyboard.press("End"))).toFixed(1)} s`);
  const jumps = [];
  for (let jump = 1; jump < 20; jump++) {
    jumps.push(1000 * (await timed(page, () => page.mouse.click(box.x + (((7 * jump) % 20) / 20) * box.width, box.y + 5))));
  }
  report("jumps, until the state is there", jumps);
  const { processInfo } = await (await browser.newBrowserCDPSession()).send("SystemInfo.getProcessInfo");
  const tab = Math.max(...processInfo.filter(({ type }) => type === "renderer").map(({ id }) => peak(id)));
  console.log(`peak memory ${peak(child.pid)} MiB, and ${tab} MiB in the browser's tab`);
  assert.deepEqual(problems, []);
} finally {
  child.kill();
  await browser.close();
}
