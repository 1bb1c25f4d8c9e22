import { assert, assertEquals } from "@std/assert";
import { entities } from "@troupe/actors/entities";
import { DatabaseSync } from "node:sqlite";
import { tempStore } from "../entities/support.ts";
import { inspected } from "../inspector/inspected.ts";
import { Purse, SECRET, Trip } from "../inspector/trips.ts";
import { gate, open } from "../support/puppet.ts";
import { range } from "../support/values.ts";
import { launchBrowser, noBrowser, PHONE, shows } from "./browser.ts";

Deno.test("each name of entities has a panel", { ignore: noBrowser }, async (t) => {
  await using browser = await launchBrowser();
  using file = tempStore();
  await using at = await inspected();
  const page = await browser.open(at.url);
  const findings = page.locator("#findings li");
  const purses = await entities(at.engine, Purse, {
    name: "<i>purses",
    store: file.path,
    maxAttempts: 1,
  });
  const panel = page.getByLabel("Entities <i>purses");
  const figure = (label: string, value: number) =>
    shows(panel.locator(".reading > div"), new RegExp(`^${value}${label}$`));
  const door = gate();
  const trips = await entities(at.engine, Trip, { name: "trips", args: [door] });
  const runs = page.getByLabel("Entities trips");
  const steps = runs.locator(".timeline li");

  await t.step("it shows the figures over time", async () => {
    await figure("active", 0);
    await Promise.all(range(7).map((key) => purses.get(`${key}`).ask.keep(SECRET)));
    await purses.get("0").with({ at: Date.now() + 3_600_000 }).enqueue.keep(SECRET);
    await Promise.all([
      figure("active", 7),
      figure("queued", 1),
      shows(findings, "Running smoothly"),
    ]);
    const line = await panel.locator("polyline").first().getAttribute("points");
    assert(/,100\.0 .*,30\.0$/.test(line!), line!);
  });

  await t.step("it lists failing keys and messages set aside", async () => {
    for (const _ of range(2)) purses.get("ada").tell.fail("<img src=x>");
    await purses.get("bob").enqueue.parse(SECRET);
    await purses.get("eve").enqueue.toss(SECRET);
    await shows(panel.locator(".failing li"), /^ada.*×2RangeError: <img src=x>$/);
    await shows(panel.locator(".set-aside li"), /^bob parse 1 attemptSyntaxError/);
    await shows(panel.locator(".set-aside li"), /^eve toss 1 attemptA thrown value/);
    await Promise.all([figure("failures", 4), figure("set aside", 2)]);
    await shows(findings, "<i>purses has given up on 2 queued messages");
  });

  await t.step("it counts workflows by status, and draws a run's steps", async () => {
    await trips.get("paris").ask.start({ secret: SECRET, fails: true });
    await trips.get("rome").ask.start({ secret: SECRET, slow: true });
    for (const key of ["oslo", "bern"]) await trips.get(key).ask.start({ secret: SECRET });
    await trips.get("bern").ask.signal("home", SECRET);
    await shows(runs.getByRole("group"), "1 failed1 running1 waiting1 completed0 cancelled");
    await shows(steps, /^step pay failed 3 attempts.*Error: The card was declined$/);
    assertEquals(await steps.locator(".class").allInnerTexts(), ["book", "<b>rest</b>", "pay"]);
    const [book, rest, pay] = await steps.locator("line").evaluateAll((lines) =>
      lines.map((line) => ["x1", "x2"].map((end) => parseFloat(line.getAttribute(end)!)))
    );
    assert(
      book[0] === 0 && book[1] <= rest[0] && rest[0] < rest[1] && rest[1] <= pay[0] &&
        pay[1] === 100,
    );

    await runs.getByRole("button", { name: "1 running" }).click();
    await shows(steps, "step pay running");
    await runs.getByLabel("Key of a run").fill("oslo");
    await shows(steps, /waitFor home waiting times out in 60.min/);
    await runs.getByLabel("Key of a run").fill("atlantis");
    await shows(runs, "That key has no run");
    open(door);
  });

  await t.step("no state, argument or result is sent", async () => {
    const { id } = (await at.view()).names[1];
    for (const key of ["paris", "bern"]) {
      const view = await at.until(
        (view) => view.names[1].details?.runs?.key === key && view,
        `key=${id}:${key}`,
      );
      assert(!JSON.stringify(view).includes(SECRET));
    }
  });

  await t.step("a store that does not answer is a finding", async () => {
    const other = new DatabaseSync(file.path);
    other.exec("BEGIN IMMEDIATE");
    // Each waits for the lock for 5 s.
    const saves = setInterval(() => purses.get("0").ask.keep("").catch(() => {}), 200);
    try {
      await shows(findings, "The store or a host of <i>purses does not answer");
      await shows(panel, /not ready.*as they were last seen/);
    } finally {
      clearInterval(saves);
      other.close();
    }
    await shows(panel.locator("header .chip"), /^ready$/);
  });

  await t.step(
    "work that is due and does not get done is a finding, until it is done",
    async () => {
      const stuck = gate();
      const overdue = findings.filter({ hasText: "Work is overdue" });
      purses.get("slow").tell.hold(stuck);
      for (const _ of range(3)) await purses.get("slow").enqueue.keep("");
      await figure("overdue", 3);
      assertEquals(await overdue.count(), 0);
      await overdue.filter({ hasText: "<i>purses is behind by 3 messages and alarms" }).waitFor({
        timeout: 20_000,
      });
      open(stuck);
      await overdue.waitFor({ state: "detached" });
    },
  );

  await t.step("it folds, and fits a phone", async () => {
    await panel.getByRole("button", { name: "Details of" }).press("Enter");
    await panel.locator(".figures").waitFor({ state: "detached" });
    await shows(panel, /1 queued · \d+ failures/);
    await trips.get("w".repeat(512)).ask.start({ secret: SECRET, fails: true });
    const phone = await browser.open(at.url, PHONE);
    await phone.getByRole("button", { name: "www" }).first().tap();
    await shows(phone.locator(".run h3"), "www");
    assertEquals(
      await phone.evaluate("document.documentElement.scrollWidth"),
      PHONE.viewport.width,
    );
    assertEquals([...page.errors, ...phone.errors], []);
  });
});
