import { assert, assertEquals } from "@std/assert";
import type { Page, WebSocketRoute } from "playwright-core";
import { taskArgs } from "../examples/io_examples.ts";
import { startDeno } from "../support/process.ts";
import { launchBrowser, noBrowser, PHONE } from "./browser.ts";

const HEADER = 8;
const GAP = "The connection was lost here, so messages may be missing";
const MARKUP_NAME = "<b>bob</b>";
const MARKUP = `<img src=x onerror="document.title='owned'"><script>alert(1)</script> &amp;`;

async function startServer(web = "http://127.0.0.1:0", tcp = "tcp://127.0.0.1:0") {
  const server = startDeno(taskArgs("chat:server", "--listen", web, "--listen", tcp, "--cores=2"));
  const uris = (await server.stdout.reach(2)).map((line) => line.replace("Listening on ", ""));
  return Object.assign(server, { web: uris[0], tcp: uris[1] });
}

async function submit(page: Page, label: string, text: string) {
  await page.getByLabel(label, { exact: true }).fill(text);
  await page.locator("form:visible button").click();
}

const shows = (page: Page, role: "log" | "status" | "alert", text: string) =>
  page.getByRole(role).getByText(text, { exact: true }).last().waitFor();

/** Puts a relay between a page and its server. `sent` gathers the text of what passes it. */
async function relay(page: Page) {
  const sent: string[] = [];
  let ends: WebSocketRoute[] = [];
  let isCut = false;
  await page.routeWebSocket(/chat$/, (near) => {
    if (isCut) return near.close();
    const far = near.connectToServer();
    ends = [near, far];
    near.onMessage((frame) => {
      sent.push(String(frame.slice(HEADER)));
      far.send(frame);
    });
  });
  await page.reload();
  return {
    sent,
    async cut() {
      isCut = true;
      await Promise.all(ends.map((end) => end.close()));
      await shows(page, "status", "Reconnecting…");
    },
    mend: () => isCut = false,
  };
}

Deno.test("two pages and a TCP client share the chat", { ignore: noBrowser }, async (t) => {
  await using stack = new AsyncDisposableStack();
  let server = stack.use(await startServer());
  const browser = stack.use(await launchBrowser());
  const ada = await browser.open(server.web);
  const bob = await browser.open(server.web, PHONE);
  const carl = stack.use(
    startDeno(taskArgs("chat:client", server.tcp, "carl"), { stdin: "piped" }),
  );
  const keyboard = carl.child.stdin.getWriter();
  stack.defer(() => keyboard.close().catch(() => {}));
  const carlSays = (text: string) => keyboard.write(new TextEncoder().encode(`${text}\n`));
  async function allHear(line: string) {
    for (const page of [ada, bob]) await shows(page, "log", line);
    await carl.stdout.find((each) => each === line);
  }

  await t.step("a name that is taken is refused, and another is welcomed", async () => {
    await carl.stdout.find((line) => line === "carl has joined the chat");
    await submit(ada, "Your name", "carl");
    await shows(ada, "alert", "Username already taken");
    await submit(ada, "Your name", "ada");
    await shows(ada, "status", "Online as ada");
    await submit(bob, "Your name", MARKUP_NAME);
    await allHear(`${MARKUP_NAME} has joined the chat`);
  });
  await t.step("everyone hears everyone", async () => {
    await submit(ada, "Message", "grüß 🌍");
    await allHear("ada: grüß 🌍");
    await carlSays("hello from a terminal");
    await allHear("carl: hello from a terminal");
  });
  await t.step("markup in a name or a line stays text", async () => {
    await submit(bob, "Message", MARKUP);
    await allHear(`${MARKUP_NAME}: ${MARKUP}`);
    await shows(bob, "status", `Online as ${MARKUP_NAME}`);
    for (const page of [ada, bob]) {
      assertEquals(await page.locator("body p *").count(), 0);
      assertEquals(page.errors, []);
    }
  });
  await t.step("a long word fits a phone, and the newest line is in view", async () => {
    await carlSays("w".repeat(2000));
    await carlSays("newest");
    await allHear("carl: newest");
    const overflow = "[document.documentElement, log].map((e) => e.scrollWidth - e.clientWidth)";
    assertEquals(await bob.evaluate(overflow), [0, 0]);
    for (const part of [bob.getByText("carl: newest"), bob.getByRole("button", { name: "Send" })]) {
      const { x, y, width, height } = (await part.boundingBox())!;
      assert(x + width <= PHONE.viewport.width && y + height <= PHONE.viewport.height);
    }
  });
  await t.step("a line that is too long stays in its field", async () => {
    await submit(ada, "Message", "é".repeat(32_768));
    await shows(ada, "alert", "Not sent: a line may have 65536 bytes");
    assertEquals((await ada.locator("#line").inputValue()).length, 32_768);
  });
  await t.step("a page of another origin cannot connect", async () => {
    const other = await browser.open(server.web.replace("127.0.0.1", "localhost") + "/missing");
    const attempt = (uri: string) =>
      other.evaluate((uri) =>
        new Promise((resolve) => {
          const socket = new WebSocket(`${uri.replace("http", "ws")}/chat`);
          socket.onopen = socket.onerror = ({ type }) => resolve(type);
        }), uri);
    assertEquals(await attempt(new URL(other.url()).origin), "open");
    assertEquals(await attempt(server.web), "error");
    await other.close();
  });
  for (const signal of ["SIGTERM", "SIGKILL"] as const) {
    await t.step(`after ${signal} the pages come back, with what was typed meanwhile`, async () => {
      server.child.kill(signal);
      const { success } = await server.ended;
      assertEquals([success, server.stderr.entries], [signal === "SIGTERM", []]);
      if (success) await shows(bob, "alert", "The server is shutting down");
      for (const page of [ada, bob]) await shows(page, "status", "Reconnecting…");
      await submit(ada, "Message", `typed after ${signal}`);
      const welcomes = () => carl.stdout.entries.filter((line) => line === "Welcome carl").length;
      const before = welcomes();
      server = stack.use(await startServer(server.web, server.tcp));
      await shows(ada, "log", `ada: typed after ${signal}`);
      await shows(bob, "status", `Online as ${MARKUP_NAME}`);
      await carl.stdout.find(() => welcomes() > before);
      await submit(bob, "Message", `back after ${signal}`);
      await allHear(`${MARKUP_NAME}: back after ${signal}`);
    });
  }
});

Deno.test("a page copes with slips and outages", { ignore: noBrowser }, async (t) => {
  await using server = await startServer();
  await using browser = await launchBrowser();
  const page = await browser.open(server.web);
  const link = await relay(page);
  const log = () => page.locator("#log p").allTextContents();
  const witness = await browser.open(server.web);
  await submit(witness, "Your name", "witness");
  await shows(witness, "status", "Online as witness");
  /** Cuts the page off, and has another one take its name once the room has freed that. */
  async function loseName(earlierLeaves: number) {
    await link.cut();
    await witness.getByText("ada has left the chat").nth(earlierLeaves).waitFor();
    const rival = await browser.open(server.web);
    await submit(rival, "Your name", "ada");
    await shows(rival, "status", "Online as ada");
    return rival;
  }

  await t.step("a double click on Join logs in once", async () => {
    await page.getByLabel("Your name").fill("ada");
    await page.getByRole("button", { name: "Join" }).click({ trial: true });
    // In one task, so that no answer can come between the clicks.
    await page.evaluate("for (const _ of [1, 2]) document.querySelector('#join button').click()");
    await shows(page, "status", "Online as ada");
    await submit(page, "Message", "hello");
    await shows(page, "log", "ada: hello");
    assertEquals(link.sent.splice(0), ["ada", "hello"]);
    assertEquals(await page.locator("#problem").textContent(), "");
  });
  await t.step("a blank line is not sent, and an indented one keeps its spaces", async () => {
    for (const line of ["", "   ", "\t\u00a0\u3000", "  indented"]) {
      await submit(page, "Message", line);
    }
    await shows(page, "log", "ada: indented");
    assertEquals(link.sent, ["  indented"]);
  });
  await t.step("a name that was taken meanwhile is tried until it is free", async () => {
    const rival = await loseName(0);
    link.mend();
    await shows(page, "alert", "Username already taken");
    await rival.close();
    await shows(page, "status", "Online as ada");
  });
  await t.step("or the user chooses another, and keeps what was typed", async () => {
    await loseName(2);
    await submit(page, "Message", "typed meanwhile");
    link.mend();
    await shows(page, "status", "Choose a name");
    await submit(page, "Your name", "x".repeat(1000));
    await page.getByRole("alert").getByText("Username is longer").waitFor();
    await submit(page, "Your name", "eve");
    await shows(page, "log", "eve: typed meanwhile");
    await link.cut();
    link.mend();
    await shows(page, "status", "Online as eve");
  });
  await t.step("the log marks each outage once, where it was", async () => {
    await submit(page, "Message", "bye");
    await shows(page, "log", "eve: bye");
    assertEquals((await log()).filter((line) => !line.endsWith("the chat")), [
      "ada: hello",
      "ada:   indented",
      GAP,
      GAP,
      "eve: typed meanwhile",
      GAP,
      "eve: bye",
    ]);
    assertEquals(page.errors, []);
  });
});
