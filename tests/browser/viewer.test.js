// The viewer and the report, in Chromium. Each test fails on an error in the console.

import assert from "node:assert/strict";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { after, before, test } from "node:test";
import { pathToFileURL } from "node:url";
import { launch, project, rest, run, serve, watched } from "./support.js";

const EVIL = `<img src=x onerror="alert('&amp;')">`;

/** Node 0 votes twice in term 2, since it forgets its vote in the second crash. */
const VOTE = `
seed = 1229
nodes = 3
shape = "full"
duration = "1.3s"
protocol = { forgetful = true }
faults = [
    { kind = "crash", nodes = ["node-1"], from = "350ms", until = "700ms" },
    { kind = "crash", nodes = ["node-0", "node-2"], from = "720ms", until = "900ms" },
]`;

const folder = mkdtempSync(join(tmpdir(), "natcalc-"));
const write = (name, contents) => writeFileSync(join(folder, name), contents);
const command = (code, line, ...more) => run(folder, code, ...line.split(" "), ...more);
let browser;

before(async () => {
  browser = await launch();
  write("vote.toml", VOTE);
  command(1, "raft simulate raft --config vote.toml --trace vote.trace");
  command(0, "raft simulate raft --trace five.trace --config", project("examples/raft.toml"));
});

after(async () => {
  await browser.close();
  rmSync(folder, { recursive: true });
});

/** A page, with verbs that each wait until it is at rest. */
function tools(page) {
  const settled = (act) => async (...given) => (await act(...given), rest(page));
  const text = async (selector) => (await page.locator(selector).allInnerTexts()).join("\n").trim();
  return {
    page,
    text,
    shows: async (selector, pattern) => assert.match(await text(selector), pattern),
    press: settled((key) => page.keyboard.press(key)),
    click: settled((selector, hasText) => page.locator(selector, { hasText }).first().click()),
    choose: settled((selector, value) => page.selectOption(selector, value)),
    type: settled((selector, value) => page.fill(selector, value).then(() => page.press(selector, "Enter"))),
    scrub: settled((share) => page.fill("#scrub", String(1000 * share))),
    reload: settled(() => page.waitForTimeout(200).then(() => page.reload())),
    step: async () => Number(/\d+/.exec(await text("#step"))),
    picture: () => page.evaluate(() => window.picture),
    /** How many pixels of a canvas are within a little of a colour. */
    pixels: (selector, colour) =>
      page.locator(selector).first().evaluate((canvas, colour) => {
        const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
        const isNear = (at) => data[at + 3] > 150 && colour.every((part, offset) => Math.abs(data[at + offset] - part) < 30);
        return data.filter((_, at) => at % 4 === 0 && isNear(at)).length;
      }, colour),
  };
}

async function view(binary, trace, use, { hash = "", ...options } = {}) {
  const { address, child } = await serve(binary, resolve(folder, trace));
  try {
    const { page, problems } = await watched(browser, address, options);
    await page.addInitScript(() => addEventListener("picture", ({ detail }) => (window.picture = detail)));
    await page.goto(address + hash);
    await rest(page);
    await use(tools(page));
    await page.close();
    assert.deepEqual(problems, []);
  } finally {
    child.kill();
  }
}

test("an error in the console fails a test", async () => {
  const fail = ({ page }) => page.evaluate(() => console.error("planted"));
  await assert.rejects(view("raft", "vote.trace", fail), /planted/);
});

test("a failing Raft run leads from its violation through why to the crash, and to a what-if", () =>
  view("raft", "vote.trace", async ({ page, shows, press, click, step, picture, pixels, reload }) => {
    await shows("#summary", /one leader a term.*violated[^]*node-1 reports an event/);
    await shows("#value", /^Elected{term: 2, log: \[\]}$/);
    await shows("#transitions", /basic[^]*→⦃events#\d+ ◁ v⦄[^]*proper[^]*→⦇events#\d+ ◁ v⦈/);
    await shows("#legend", /elected in term 2/);
    assert.equal((await picture()).bands.filter(({ kind }) => kind === "crash").length, 3);

    await press("w");
    const { marks, arrows } = await picture();
    assert.ok([marks, arrows].every((all) => all.some(({ lit }) => lit) && all.some(({ lit }) => !lit)));
    await shows("#story", /node-0\s+sends \(2, Vote\) → node-2[^]*fault 2: crashes[^]*node-0\s+sends \(2, Vote\) → node-1/);
    const events = () => pixels(".timeline canvas", [11, 122, 90]);
    await press("0");
    const lit = await events();
    await press("Escape");
    assert.ok(lit > 0 && (await events()) > lit, "the events outside the story are dimmed");
    await press("w");

    await click("#story .lines button", /node-0fault 2: crashes/);
    await shows("#summary", /node-0 crashes/);
    await shows("#state", /No process is there/);
    await shows("#legend", /1 down/);
    const crash = await step();
    await press("ArrowLeft");
    assert.equal(await step(), crash - 1);
    await press("ArrowRight");
    await press("Shift+ArrowLeft");
    await shows("#state", /State of node-0[^]*vote: Some\(2\)/);
    await shows("#disk", /term: 2,\s+vote: None/);

    await click("#story .lines button", /node-0sends \(2, Vote\) → node-2/);
    await shows("#summary", /node-0 sends a message[^]*to node-2 \(20 ms\)/);
    await click("#drop");
    await shows("#compare", /is dropped. The runs part at step \d+/);
    await shows("#compare [aria-label=Recorded]", /violated: one leader a term[^]*▷ \(0, \(2, Vote\)\)/);
    await shows("#compare [aria-label=Changed]", /no violation/);
    const [left, right] = await Promise.all([0, 1].map((at) => page.locator(".timeline").nth(at).boundingBox()));
    assert.ok(left.y === right.y && left.x + left.width <= right.x + 1);
    await click("#compare [aria-label=Changed] .lines button", /crash of node-2/);
    await reload();
    await shows("#summary", /node-2 crashes/);
    await shows("#compare [aria-label=Changed] [aria-current=true]", /crash of node-2/);

    const [download] = await Promise.all([page.waitForEvent("download"), page.click("#compare a")]);
    await download.saveAs(join(folder, "changed.trace"));
    command(0, "raft check changed.trace");
    const [, parting] = /first differ at step (\d+)/.exec(command(1, "raft diff vote.trace changed.trace"));
    await shows("#compare", new RegExp(`part at step ${parting}\\.`));

    await click("#compare [aria-label=Recorded] .lines button", /Vote/);
    await page.fill("#delay-ms", "0.25");
    await click("#delay");
    await shows("#compare [aria-label=Changed]", /violated[^]*0\.718615 s\s+node-2\s+\S+ ▷ \(0, \(2, Vote\)\)/);
  }));

test("the time line zooms from density to single transitions, and pans", () =>
  view("raft", "five.trace", async ({ page, picture, shows, step, click, choose }) => {
    const whole = await picture();
    assert.ok(whole.density && whole.crowded && whole.count > 40_000);
    assert.deepEqual([...new Set(whole.bands.map(({ kind }) => kind))], ["partition", "pause", "crash"]);
    const box = await page.locator(".timeline canvas").first().boundingBox();
    await page.mouse.move(box.x + 0.15 * box.width, box.y + box.height / 2);
    while ((await picture()).count > 600) await page.mouse.wheel(0, -250).then(() => rest(page));
    const near = await picture();
    assert.ok(!near.density && near.marks.length === near.count);
    assert.ok(near.arrows.some(({ lost }) => lost) && near.arrows.some(({ lost }) => !lost));

    await page.mouse.down();
    await page.mouse.move(box.x + 0.4 * box.width, box.y + box.height / 2, { steps: 3 });
    await page.mouse.up();
    await rest(page);
    const width = near.span[1] - near.span[0];
    assert.ok(Math.abs((await picture()).span[0] - (near.span[0] - width / 4)) < width / 100);

    await choose("#axis", "steps");
    while ((await picture()).count > 30) await click("#zoom-in");
    const { marks, span } = await picture();
    const mark = marks[marks.length >> 1];
    const across = ((mark.x - span[0]) / (span[1] - span[0])) * box.width;
    await page.mouse.click(box.x + across, box.y + 20 + ((mark.row + 0.5) * (box.height - 20)) / 5);
    await rest(page);
    assert.equal(await step(), mark.step);
    await click(".names button", /node-1/);
    await shows(".names", /node-1\s+client\s+node-2/);
  }, { hash: "#step=100" }));

test("filters and the search pick steps, and a reload keeps them and the place", () =>
  view("raft", "five.trace", async ({ page, picture, shows, press, click, choose, type, text, reload }) => {
    const listed = (filters) => command(0, `raft show five.trace --basic ${filters}`).trim().split("\n").length;
    await type("#nodes", "node-1, node-3");
    await shows(".names", /^node-1\s+node-3$/);
    await choose("#lane", "events");
    assert.equal((await picture()).count, listed("--label node-1 --label node-3 --channel events"));
    await choose("#lane", "");
    await type("#search", "Canvass");
    assert.equal((await picture()).count, listed("--label node-1 --label node-3 --value Canvass"));
    await click("#kinds label", "I/O");
    await press("Home");
    await press("ArrowRight");
    await shows("#summary", /node-[13] (sends|receives) a message/);
    await shows("#value", /Canvass/);
    await press("+");

    const all = async () => [await picture(), await text("main"), await page.inputValue("#search")];
    const earlier = await all();
    await reload();
    assert.deepEqual(await all(), earlier);
    await type("#nodes", "nobody");
    await shows(".timeline", /no node or process is called “nobody”/);
  }));

test("the network shows its faults and messages, and plays", () =>
  view("raft", "five.trace", async ({ page, shows, scrub, step, pixels }) => {
    const red = () => pixels("#map", [196, 33, 58]);
    assert.equal(await red(), 0);
    await scrub(0.2175);
    await shows("#legend", /messages? in flight[^]*1 paused[^]*6 links cut/);
    assert.ok((await red()) > 100);
    await scrub(0.62);
    await shows("#legend", /5 down/);

    const start = await step();
    await page.keyboard.press(" ");
    await page.locator("#moment", { hasText: /at 2\d\./ }).waitFor();
    await page.click("#play");
    await rest(page);
    const paused = await step();
    await page.waitForTimeout(300);
    assert.ok(paused > start && (await step()) === paused);
    await shows("#state", /commit/);
  }));

test("keys count in order, end a play, and are not kept by what was clicked", () =>
  view("raft", "vote.trace", async ({ page, shows, click, press, type, step }) => {
    await click("#kinds label", "ν");
    for (const key of ["Home", ...Array(20).fill("ArrowRight"), "w"]) await page.keyboard.press(key);
    await rest(page);
    await shows("#story", new RegExp(`What led to step ${await step()}\\b`));
    await page.keyboard.press(" ");
    await page.locator("#play", { hasText: "Pause" }).waitFor();
    await click("#verdict button");
    await shows("#summary", /is violated/);
    await shows("#play", /Play/);

    await press("Escape");
    await press("0");
    const box = await page.locator(".timeline canvas").first().boundingBox();
    await page.mouse.click(box.x + 0.43 * box.width, box.y + 35);
    await rest(page);
    await shows("#summary", /At 0\.5\d+ s, node-0/);
    await type("#nodes", "node-1");
    await press("Home");
    await shows("#summary", /node-1 boots/);
  }));

test("a Leios run has tips, endorser blocks and boosts, and its report opens", async () => {
  const flags = "--nodes 5 --slots 200 --tx-bytes-per-second 10000 --trace leios.trace --report leios.html --json";
  const result = JSON.parse(command(0, `natcalc simulate leios-peras ${flags}`));
  await view("natcalc", "leios.trace", async ({ page, shows, click, pixels }) => {
    const count = (hasText) => page.locator("#blocks .badge", { hasText }).count();
    assert.equal(await page.locator("#blocks button").count(), result.blocks);
    const { endorser_blocks: endorsed, peras } = result;
    assert.ok(endorsed.certified > 0 && peras.certificates > 0);
    const badges = await Promise.all([/^EB of/, /^EB certified/, /^boosted/].map(count));
    assert.deepEqual(badges, [endorsed.announced, endorsed.certified, peras.certificates]);
    await shows("#legend", new RegExp(`#${result.height} \\w{4} \\(5\\)`));

    await click("#blocks button", /^#1 /);
    await shows("#value", /^Forged/);
    await shows("#legend", /genesis \(5\)/);
    assert.equal(await page.locator("#blocks button").count(), 1);
    assert.ok((await pixels("#map", [59, 142, 234])) > 5 * 200);
  }, { colorScheme: "dark" });

  await report("leios.html", async ({ page, shows }) => {
    await shows("h2", /Summary\nNetwork[^]*adoption/);
    for (const drawing of await page.locator("section svg").all()) {
      const [{ width, height }, shapes] = [await drawing.boundingBox(), await drawing.locator("path, circle, rect").count()];
      assert.ok(width > 300 && height > 30 && shapes > 0);
    }
    assert.ok((await page.locator("section svg").count()) >= 5);
  });
});

async function report(name, use) {
  const address = pathToFileURL(join(folder, name)).href;
  const { page, problems } = await watched(browser, address);
  await page.goto(address);
  await use(tools(page));
  assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth));
  await page.close();
  assert.deepEqual(problems, []);
}

test("a study's page draws each point with its interval, and names stay text", () => {
  command(1, "unruly sweep unruly --nodes 1 --seeds 0..2 --out study --vary protocol.size=1,50,100 --vary", `protocol.mood=calm,${EVIL}`);
  return report("study/report.html", async ({ page, text }) => {
    const chart = page.locator("section", { has: page.locator("h2", { hasText: "metrics.<b>size</b>.mean" }) });
    const tops = await chart.locator(".mark.s2").evaluateAll((marks) => marks.map((mark) => mark.getBBox().y));
    assert.ok(tops.length === 3 && tops[0] > tops[1] && tops[1] > tops[2], `${tops}`);
    assert.deepEqual([await chart.locator(".bar").count(), await chart.locator(".series").count()], [6, 2]);
    assert.ok((await chart.innerText()).includes(`protocol.mood=${EVIL}`));
    assert.match(await text("code"), /^unruly simulate unruly .* --seed 0$/m);
    assert.equal(await page.locator("img, b, [onerror]").count(), 0);
  });
});

test("a deadlock of a script opens at its end", () => {
  command(1, "natcalc explore --trace dead.trace", project("examples/terms/philosophers.nat"));
  return view("natcalc", "dead.trace", async ({ page, shows, press, picture }) => {
    await shows("#state", /5 receives will wait for good: a deadlock[^]*Philosopher(\s+f\d#\d ▷ …){5}/);
    await shows("#transitions", /→⦃τ⦄[^]*→⦇τ⦈/);
    assert.equal(await page.inputValue("#axis"), "steps");
    assert.equal((await picture()).marks.length, 10);
    await press("Home");
    await shows("#transitions", /→⦃ν f0#1⦄[^]*proper\s+none/);
  });
});

for (const name of ["praos-equivocation-r1", "bft-r1", "node-r1", "nat-r1"]) {
  test(`${name}, a trace of the first release, opens`, () =>
    view("natcalc", project(`tests/fixtures/traces/${name}.trace`), async ({ shows, press, picture }) => {
      assert.ok((await picture()).count > 5);
      await shows("#transitions", /→⦃[^]*→⦇/);
      await press("w");
      await shows("#story", /What led to step \d+[^]*made the/);
    }));
}

test("names and values stay text, in the viewer and in the report", async () => {
  const link = (name) => ({ stake: 1, producers: { [name]: { "latency-ms": 10 } } });
  write("evil.yaml", JSON.stringify({ nodes: { [EVIL]: link("a/b, c"), "a/b, c": link(EVIL) } }));
  write("evil.toml", `faults = [{ kind = "pause", nodes = [${JSON.stringify(EVIL)}], from = 2, until = 3 }]`);
  const flags = "--topology evil.yaml --config evil.toml --slots 20 --active-slot-coefficient 0.5 --report evil.html";
  command(0, `natcalc simulate praos ${flags} --trace`, `${EVIL}.trace`);
  const hasNoMarkup = async (page) => assert.equal(await page.locator("img, [onerror]").count(), 0);
  await view("natcalc", `${EVIL}.trace`, async ({ page, text, type, press, click, choose, reload }) => {
    assert.deepEqual((await text(".names button")).split("\n").sort(), [EVIL, "a/b, c"]);
    await type("#nodes", "a/b, c");
    assert.equal(await text(".names button"), "a/b, c");
    await type("#nodes", EVIL);
    await choose("#lane", "events");
    await press("ArrowLeft");
    await click("#tabs button", "Steps");
    await reload();
    assert.ok((await text("#steps")).includes(EVIL));
    await press("w");
    for (const part of ["#name", ".names", "#summary", "#state", "#story"]) assert.ok((await text(part)).includes(EVIL), part);
    await hasNoMarkup(page);
  });
  await report("evil.html", async ({ page }) => {
    assert.ok((await page.locator("circle title").allTextContents()).some((title) => title.startsWith(EVIL)));
    await hasNoMarkup(page);
  });

  write("evil.nat", `out!${JSON.stringify(EVIL)}`);
  command(0, "natcalc simulate evil.nat --trace value.trace");
  await view("natcalc", "value.trace", async ({ page, text }) => {
    assert.equal(await text("#value"), JSON.stringify(EVIL));
    await hasNoMarkup(page);
  });
});

test("a cut trace shows what it has, and says so", () => {
  const whole = readFileSync(join(folder, "five.trace"));
  write("cut.trace", whole.subarray(0, whole.length >> 1));
  return view("raft", "cut.trace", async ({ shows, picture, text }) => {
    await shows("#notices", /cut short after byte \d+/);
    assert.equal(await text("#verdict"), "");
    const { count } = await picture();
    assert.ok(count > 5_000 && count < 35_000);
    await shows("#state", /commit/);
  });
});

test("a trace of another binary's program is listed and drawn", () =>
  view("natcalc", "vote.trace", async ({ page, shows, picture }) => {
    await shows("#notices", /is of the program “raft”/);
    await shows("#summary", /one leader a term/);
    await shows("#steps [aria-current=true]", /node-1\s+events#\d+ ◁ Elected/);
    const { arrows, flags, bands } = await picture();
    assert.ok(arrows.length > 10 && flags.length === 1 && bands.length === 3);
    assert.ok((await page.isDisabled("#why")) && (await page.isHidden("#state")));
  }));

test("nonsense in the address is passed over or explained", () =>
  view("raft", "vote.trace", async ({ shows, picture }) => {
    await shows("#summary", /no transition with the number 99999/);
    await shows("#compare", /is no what-if/);
    assert.ok((await picture()).count > 500);
  }, { hash: "#step=99999&span=5&span=x&rows=7&rows=9&axis=up&hidden=all&why=violation-9&lines=-1e99&change=%3Cb%3E&tab=x" }));

test("the page fits a small laptop, in light and in dark", async () => {
  const backgrounds = new Set();
  for (const colorScheme of ["light", "dark"]) {
    await view("raft", "vote.trace", async ({ page }) => {
      const spills = (element) => element.scrollWidth > element.clientWidth || element.scrollHeight > element.clientHeight;
      for (const part of await page.locator("html, header, main > *, .bar:visible").all()) assert.ok(!(await part.evaluate(spills)));
      backgrounds.add(await page.evaluate(() => getComputedStyle(document.body).backgroundColor));
    }, { colorScheme, viewport: { width: 1280, height: 620 } });
  }
  assert.equal(backgrounds.size, 2);
});
