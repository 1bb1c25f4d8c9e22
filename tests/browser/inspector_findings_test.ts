import { entities } from "@troupe/actors/entities";
import { assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { Clerk, inspected, Payments, Prices, Till } from "../inspector/inspected.ts";
import { startDeno } from "../support/process.ts";
import { ask, gate, open, Puppet, setup, tell } from "../support/puppet.ts";
import { launchBrowser, noBrowser, PHONE, shows } from "./browser.ts";

Deno.test("the findings name the actor that is at fault", { ignore: noBrowser }, async (t) => {
  await using browser = await launchBrowser();
  await using at = await inspected();
  const page = await browser.open(at.url);
  const findings = page.locator("#findings li");
  const spawn = (name: string, core = 0) => at.engine.spawn(Puppet, { name, core });

  await t.step("a wait in the background takes no blame", async () => {
    const prices = await at.engine.spawn(Prices, { name: "prices" });
    const payments = await at.engine.spawn(Payments, { name: "payments", args: [prices] });
    const checkout = await spawn("checkout");
    const door = gate();
    await payments.ask.subscribe();
    const answer = ask(checkout, (_, to, door) => to.ask.charge(door), payments, door);
    await shows(findings, "A long wait");
    assertMatch(
      await findings.filter({ hasText: "A long wait" }).innerText(),
      /checkout has been held up for .* by Payments payments\.$/,
    );
    await shows(findings, "A slow handler. Payments payments has been in charge");
    assertEquals(await findings.count(), 2);
    await shows(page.locator("#waits .chain"), /^Payments payments in the background.*quote ×2/);
    open(door);
    await answer;
    await Promise.all([checkout.stop(), payments.stop()]);
    await prices.stop();
  });

  await t.step("a wait for an entity is blamed on its key, and not on its host", async () => {
    await using tills = await entities(at.engine, Till, { name: "tills" });
    const [first, second] = [await spawn("first"), await spawn("second", 1)];
    const door = gate();
    // One ask is in its handler, and the other in its mailbox.
    const answers = [first, second].map((each) =>
      ask(each, (_, tills, door) => tills.get("k1").ask.hold(door), tills, door)
    );
    await shows(findings, /A long wait.* by Till k1\.$/);
    for (const name of ["first", "second"]) {
      const chain = page.locator("#waits .chain", { hasText: name });
      await shows(chain, "waits for Till k1 hold via EntityHost tills");
    }
    open(door);
    await Promise.all(answers);
  });

  await t.step("a told handler that hangs is named if mail waits, as queues grow", async () => {
    const [mailer, loop, slow] = [
      await spawn("mailer"),
      await spawn("loop"),
      await spawn("slow", 1),
    ];
    const door = gate();
    loop.tell.hold(door);
    for (let sent = 0; sent <= 60; sent++) mailer.tell.hold(door);
    const timer = setInterval(
      () => tell(slow, ({ ctx }, door) => door[0] || ctx.sleep(600), door),
      200,
    );
    try {
      await shows(
        findings,
        /slow handler\. Puppet mailer has been in hold .* with 60 messages waiting/,
      );
      await shows(findings, /Queues are growing\. Core 1 .* Puppet slow has the most/);
      assertEquals(await findings.count(), 2);
    } finally {
      clearInterval(timer);
      open(door);
    }
    await shows(findings, "Running smoothly");
  });

  await t.step("a queue that stands is named, though it is short and shrinks", async () => {
    const printer = await spawn("printer");
    const door = gate();
    for (let sent = 0; sent < 60; sent++) {
      tell(printer, ({ ctx }, door) => door[0] || ctx.sleep(1000), door);
    }
    await shows(findings, /Mail is backed up\. Puppet printer has \d\d messages waiting/);
    open(door);
    await shows(findings, "Running smoothly");
  });

  await t.step("a stop that hangs names the child, and not the parent that waits", async () => {
    const parent = await spawn("parent");
    const door = gate();
    const hooks = setup(undefined, { onStop: ({ opened, state }) => opened(state.door) }, { door });
    await ask(
      parent,
      ({ ctx, Puppet }, hooks) => ctx.spawn(Puppet, { name: "child", args: [hooks] }),
      hooks,
    );
    const stopped = parent.stop();
    await shows(findings, /A stop is held up\. Puppet child has been in onStop/);
    assertEquals(await findings.filter({ hasText: "parent" }).count(), 0);
    open(door);
    await stopped;
  });

  await t.step("different errors in a row are listed apart", async () => {
    const boss = await at.engine.spawn(Clerk);
    const ada = await boss.ask.hire("ada", 1);
    for (const message of ["No tea", "No milk", "No tea"]) ada.tell.crash(message);
    await shows(page.locator("#incidents li"), "×2");
    const texts = await page.locator("#incidents li:has(.error)").allInnerTexts();
    assertEquals(
      texts.map((text) => /(×2\s+)?RangeError: No \w+/.exec(text)![0].replace(/\s+/g, " ")),
      [
        "×2 RangeError: No tea",
        "RangeError: No milk",
      ],
    );
  });

  await t.step("the engine's stop shows from its beginning, with whoever holds it up", async () => {
    const [before, door] = [gate(), gate()];
    (await spawn("laggard")).tell.hold(door);
    at.engine.beforeStop(() => Atomics.waitAsync(before, 0, 0).value);
    const stopped = at.engine.stop({ timeout: 60_000 });
    await shows(findings, "The engine is stopping");
    open(before);
    await shows(findings, /A stop is held up\. Puppet laggard has been in hold/);
    open(door);
    await stopped;
    await shows(findings, "The engine has stopped");
    assertEquals(await findings.filter({ hasText: "held up" }).count(), 0);
  });
});

Deno.test("a page says how its engine ended", { ignore: noBrowser }, async (t) => {
  await using browser = await launchBrowser();
  const watch = async (how: string) => {
    const args = ["run", "-R", "-N=127.0.0.1", "tests/inspector/crash_main.ts", how];
    const program = startDeno(args, { stdin: "piped" });
    const [url] = await program.stdout.reach(1);
    const page = await browser.open(url, PHONE);
    await shows(page.locator("#actors tr"), "ada");
    // A page that asks for nothing must hear of it too.
    await page.getByRole("button", { name: "Pause" }).click();
    return Object.assign(program, { page, findings: page.locator("#findings li") });
  };

  await t.step("a crash is shown, though the process exits at once", async () => {
    await using program = await watch("fail");
    const { findings, page } = program;
    await program.child.stdin.close();
    await shows(findings, "has crashed. Puppet ada ran out of restarts: Error: The last straw");
    await shows(page.locator("#incidents li"), "The last straw");
    assertEquals(await page.title(), "Crashed · Troupe inspector");
    assertEquals((await program.ended).code, 1);
  });

  await t.step("so is a lost core", async () => {
    await using program = await watch("exit");
    await program.child.stdin.close();
    await shows(program.findings, "has crashed. Error: Core 1 is lost, last seen in Puppet.run");
    await shows(program.page.locator("#incidents li"), "Core 1 is lost");
  });

  await t.step("a stop that runs out of time is no crash, and says what it left", async () => {
    await using program = await watch("block");
    await program.child.stdin.close();
    await shows(program.findings, "The engine has stopped");
    await shows(program.findings, /Cannot stop the engine in time.* core 1.* Puppet\.run/);
  });

  await t.step("a killed process shows in the title, and at the foot of the page", async () => {
    await using program = await watch("fail");
    const { child, page } = program;
    await page.evaluate("scrollTo(0, document.body.scrollHeight)");
    child.kill("SIGKILL");
    await child.stdin.close();
    await shows(page.getByRole("status"), "Disconnected");
    assertEquals(await page.title(), "Disconnected · Troupe inspector");
    assertEquals(await page.evaluate("scrollY > 300"), true);
    assertEquals((await page.locator(".banner").boundingBox())!.y, 0);
    assertStringIncludes(await page.locator("#incidents").innerText(), "None before");
  });
});
