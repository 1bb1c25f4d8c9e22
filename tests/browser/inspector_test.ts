import { assert, assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { Clerk, inspected } from "../inspector/inspected.ts";
import { gate, open } from "../support/puppet.ts";
import { launchBrowser, noBrowser, PHONE, shows } from "./browser.ts";

const MARKUP = `<img src=x onerror="document.title='run'"></td></script>`;

Deno.test("the page says why an engine is slow or stuck", { ignore: noBrowser }, async (t) => {
  await using browser = await launchBrowser();
  await using at = await inspected({ stallThreshold: 500 });
  const boss = await at.engine.spawn(Clerk, { name: "boss", core: 0 });
  const ada = await boss.ask.hire("ada", 1);
  const page = await browser.open(at.url);
  const requested = new Set<string>();
  page.on("request", (request) => requested.add(new URL(request.url()).origin));
  await page.reload();
  const findings = page.locator("#findings li");
  const rows = page.locator("#actors tbody tr");
  const incidents = page.locator("#incidents li");
  const search = page.getByLabel("Search actors");
  const core = page.getByRole("article", { name: "Core 1" });

  await t.step("it opens on the cores and the tree", async () => {
    await shows(rows, "ada");
    assertEquals(await page.locator("#cores h3").allInnerTexts(), [
      "Core 0",
      "Core 1",
      "Main thread",
    ]);
    const [, ...figures] = await rows.last().locator("td").allInnerTexts();
    assertEquals(figures, ["1", "0", "0"]);
    await core.locator("polyline").nth(1).waitFor({ state: "attached" });
  });

  await t.step("a slow actor comes first among the busiest, and a click finds it", async () => {
    const slow = await boss.ask.hire("slowcoach", 1);
    slow.tell.dawdle();
    await shows(findings, /Core 1 is saturated\. Clerk\.dawdle takes the most/);
    await shows(page.locator("#busiest .methods li:first-child"), "Clerk.dawdle");
    await page.locator("#busiest .actors").getByRole("button", { name: "slowcoach" }).click();
    await shows(page.locator("#actors header"), "1 of 3 actors");
    assertEquals(await rows.locator(".name").allInnerTexts(), ["boss", "slowcoach"]);
    await search.clear();
    await slow.stop();
  });

  await t.step("a crash is listed with its stack, and counts as a restart", async () => {
    ada.tell.crash("No tea", "hunter2");
    await shows(findings, /A failure .* Clerk ada: RangeError: No tea/);
    await incidents.getByRole("button", { name: "Stack" }).click();
    assertMatch(await incidents.locator("pre").innerText(), /^at Clerk\.crash /);
    await shows(rows.filter({ hasText: "ada" }).locator("td:last-child"), "1");
    assertEquals((await page.content()).includes("hunter2"), false);
  });

  await t.step("a stuck core's handler is named, with those who wait for it", async () => {
    const door = gate();
    ada.tell.jam(door);
    for (let sent = 0; sent < 500; sent++) ada.tell.staff(0);
    await shows(findings, /Core 1 is stuck\. Clerk\.jam of actor ada has not yielded/);
    // Only now, since mail from another sender could overtake the jam.
    const answer = boss.ask.pass(ada, door);
    await shows(core, /stuck .* in Clerk\.jam/);
    await shows(page.locator("#waits"), /boss.*waits for Clerk ada hold its core is stuck/);
    await shows(page.locator("#mailboxes li"), /Core 1 has yet to read5\d\d/);
    assertMatch(await page.title(), /^Stuck/);

    const phone = await browser.open(at.url, PHONE);
    await shows(phone.locator("#actors tr"), /ada.*stuck in jam/);
    assertEquals(await phone.evaluate("document.documentElement.scrollWidth"), 360);
    await phone.close();

    open(door);
    await answer;
    await page.getByRole("button", { name: "Stalls" }).click();
    await shows(incidents, "jam blocked the thread for");
    assertEquals(await incidents.filter({ hasText: "No tea" }).count(), 0);
    await page.getByRole("button", { name: "All", exact: true }).click();
  });

  await t.step("names and errors stay text", async () => {
    (await boss.ask.hire(MARKUP, 0)).tell.crash(MARKUP);
    await shows(incidents.locator(".error"), MARKUP);
    await shows(rows, MARKUP);
    assertEquals(await page.locator("main img, main script").count(), 0);
    assertStringIncludes(await page.title(), "Troupe inspector");
  });

  await t.step("a large family is paged, folded and searched, and typing is not lost", async () => {
    await ada.ask.staff(20_000);
    await page.getByRole("button", { name: "Show 100 of 19,992 more" }).click();
    await shows(rows, "Show 100 of 19,892 more");
    await rows.filter({ hasText: "ada" }).getByRole("button").click();
    await rows.nth(3).waitFor({ state: "detached" });
    await search.pressSequentially("temp", { delay: 300 });
    await shows(page.locator("#actors header"), "20,000 of 20,003 actors");
    assertEquals(await search.inputValue(), "temp");
    assert(await rows.count() < 100);
  });

  await t.step("it follows the system's light or dark", async () => {
    const colours = new Set();
    for (const colorScheme of ["light", "dark"] as const) {
      await page.emulateMedia({ colorScheme });
      colours.add(await page.evaluate("getComputedStyle(document.body).backgroundColor"));
    }
    assertEquals(colours.size, 2);
  });

  await t.step("it has had no error, and has loaded nothing from elsewhere", () => {
    assertEquals(page.errors, []);
    assertEquals([...requested], [new URL(at.url).origin]);
  });

  await t.step("when the engine stops, it says so and keeps the last state", async () => {
    await at.engine.stop();
    await shows(page.getByRole("status"), "Disconnected");
    await shows(incidents, "No tea");
    assert(await search.isDisabled());
  });
});
