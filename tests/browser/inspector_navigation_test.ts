import { entities } from "@troupe/actors/entities";
import { assert, assertEquals } from "@std/assert";
import { Clerk, inspected, Till } from "../inspector/inspected.ts";
import { gate, open } from "../support/puppet.ts";
import { range } from "../support/values.ts";
import { launchBrowser, noBrowser, PHONE, shows } from "./browser.ts";

Deno.test("an operator finds an actor, and keeps their place", { ignore: noBrowser }, async (t) => {
  await using browser = await launchBrowser();
  await using at = await inspected();
  const boss = await at.engine.spawn(Clerk, { name: "boss" });
  const ada = await boss.ask.hire("ada", 1);
  await ada.ask.staff(10);
  const page = await browser.open(at.url);
  const rows = page.locator("#actors tbody tr");
  const search = page.getByLabel("Search actors");
  const names = () => rows.locator(".name").allInnerTexts();

  await t.step("the focus goes from Show more to the first new row", async () => {
    await page.getByRole("button", { name: "Show 2 more" }).press("Enter");
    await rows.nth(10).and(page.locator(":focus")).waitFor();
    await ada.ask.staff(300);
    await page.getByRole("button", { name: /Show 100 of 202 more/ }).press("Enter");
    await rows.nth(110).and(page.locator(":focus")).waitFor();
  });

  await t.step("the focus stays with its incident as the list changes", async () => {
    const incidents = page.locator("#incidents li");
    const bob = await boss.ask.hire("bob", 0);
    bob.tell.crash("First");
    await incidents.getByRole("button", { name: "Stack" }).focus();
    for (const [message, top] of [["Second", "Second"], ["First", "×2"], ["Third", "Third"]]) {
      bob.tell.crash(message);
      await shows(incidents.first(), top);
      assertEquals(await page.locator(".error:has(:focus) bdi").innerText(), "RangeError: First");
    }
    await page.keyboard.press("Enter");
    await shows(page.locator("#incidents li:has(pre)"), "First");
    await bob.stop();
  });

  await t.step("when what has the focus goes, its panel takes that", async () => {
    const door = gate();
    for (const _ of range(3)) ada.tell.hold(door);
    await page.locator("#mailboxes").getByRole("button").focus();
    open(door);
    await page.locator("#mailboxes:focus").waitFor();
  });

  await t.step("sorting brings up the worst of 50,000, in a closed family", async () => {
    const crowd = await (await at.engine.spawn(Clerk, { name: "last" })).ask.hire("crowd", 0);
    await crowd.ask.staff(50_000);
    const worst = await crowd.ask.hire("worst", 1);
    const door = gate();
    for (const [clerk, count] of [[ada, 1], [worst, 3]] as const) {
      for (const _ of range(count)) clerk.tell.crash("Again");
      for (const _ of range(count + 1)) clerk.tell.hold(door);
    }
    await at.until(({ mailboxes }) => mailboxes.map(({ mailbox }) => mailbox).join() === "3,1");
    for (const [name, note] of [["Mailbox", "with mail"], ["Restarts", "restarted"]]) {
      await page.locator("#actors").getByRole("button", { name }).click();
      await shows(page.locator("#actors header"), new RegExp(`2 of .* ${note}`));
      assertEquals(await names(), ["last", "crowd", "worst", "boss", "ada"]);
    }
    open(door);
    await page.getByRole("button", { name: "Actor", exact: true }).click();
  });

  await t.step("on a phone, a jump ends at the actor's row", async () => {
    const phone = await browser.open(at.url, PHONE);
    for (const place of ["#findings", "#incidents"]) {
      await phone.getByLabel("Search actors").clear();
      await shows(phone.locator("#actors tr"), "Temp");
      const link = phone.locator(`${place} button:has(.name)`).first();
      const name = await link.locator(".name").innerText();
      await link.tap();
      const row = phone.locator("#actors tr:focus");
      await shows(row, name);
      const { y, height } = (await row.boundingBox())!;
      const banner = (await phone.locator(".banner").boundingBox())!;
      assert(y >= banner.height && y + height <= PHONE.viewport.height, `The row is at ${y}`);
    }
    // The browser keeps this much clear of the banner when the focus moves.
    assert((await phone.locator(".banner").boundingBox())!.height <= 80);
    await phone.close();
  });

  await t.step("an exact key comes first, and an inactive one is explained", async () => {
    await using tills = await entities(at.engine, Till, { name: "tills" });
    await Promise.all(range(400).map((n) => tills.get(`k7${n}`).ask.jam()));
    await search.fill("k7");
    await shows(page.locator("#actors"), /None has exactly that key.*only while it is active/);
    await tills.get("k7").ask.jam();
    for (const text of ["k7", "till K7"]) {
      await search.fill("k8");
      await shows(page.locator("#actors"), /No running actor matches.*only while it is active/);
      await search.fill(text);
      await shows(page.locator("#actors header"), "401 of");
      assertEquals(await page.locator("#actors tr:not(.dim) .name").first().innerText(), "k7");
      assertEquals(await page.locator("#actors .aside").count(), 0);
    }
  });

  await t.step("it has had no error", () => assertEquals(page.errors, []));
});
