import { assert, assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { Buffer } from "node:buffer";
import { certify } from "../io/certificates.ts";
import { tempDir, unusedUri, utf8 } from "../io/helpers.ts";
import { runDeno, startDeno } from "../support/process.ts";
import { PlainClient, taskArgs } from "./io_examples.ts";

const [AUTH, WELCOME, CHAT, USER_LIST, ERROR] = [1, 2, 3, 4, 5];
const ANY_PORT = ["--listen", "tcp://127.0.0.1:0"];

/** Written from the format's table, with nothing of the example's. */
function frame(type: number, text: string) {
  const header = Buffer.from([0x43, 0x51, 1, type, 0, 0, 0, 0]);
  header.writeUInt32LE(Buffer.byteLength(text), 4);
  return Buffer.concat([header, Buffer.from(text)]);
}

class User extends PlainClient {
  say(type: number, text: string) {
    return this.write(frame(type, text));
  }
  hears(type: number, text: string) {
    return this.expect(frame(type, text));
  }
  async joins(name: string, ...others: User[]) {
    await this.say(AUTH, name);
    await this.hears(WELCOME, `Welcome ${name}`);
    for (const user of [this, ...others]) await user.hears(CHAT, `${name} has joined the chat`);
  }
}

async function startServer(...flags: string[]) {
  const server = startDeno(taskArgs("chat:server", ...flags));
  const lines = await server.stdout.reach(flags.filter((flag) => flag === "--listen").length);
  const uris = lines.map((line) => line.replace("Listening on ", ""));
  const user = async (index = 0) => new User(await PlainClient.dial(uris[index]));
  return Object.assign(server, { uris, user });
}

async function writeIdentity(directory: string) {
  const [cert, key] = ["cert", "key"].map((name) => `${directory}/${name}.pem`);
  const identity = await certify();
  await Deno.writeTextFile(cert, identity.cert);
  await Deno.writeTextFile(key, identity.key);
  return { cert, key };
}

function startClient(...args: string[]) {
  const client = startDeno(taskArgs("chat:client", ...args), { stdin: "piped" });
  const keyboard = client.child.stdin.getWriter();
  return Object.assign(client, {
    type: (text: string) => keyboard.write(utf8(text)),
    endInput: () => keyboard.close(),
    prints: (line: string) => client.stdout.find((each) => each === line),
  });
}

Deno.test("the chat server speaks qb's format, across cores and listeners", async (t) => {
  await using server = await startServer(...ANY_PORT, ...ANY_PORT, "--cores", "3");
  using ada = await server.user(0);
  using bob = await server.user(1);

  await t.step("a login is welcomed, then announced", async () => {
    await ada.write(Buffer.from("4351010103000000616461", "hex"));
    await ada.expect(Buffer.from("435101020b00000057656c636f6d6520616461", "hex"));
    await ada.hears(CHAT, "ada has joined the chat");
  });
  await t.step("a user without a name is not heard, and may try again", async () => {
    await bob.say(CHAT, "nobody hears this");
    await bob.say(USER_LIST, "");
    for (
      const [name, error] of [
        ["ada", "Username already taken"],
        ["", "Username is empty"],
        ["x".repeat(33), "Username is longer than 32 characters"],
      ]
    ) {
      await bob.say(AUTH, name);
      await bob.hears(ERROR, error);
    }
    await bob.joins("böb", ada);
  });
  await t.step("a second login and an overlong message get an error", async () => {
    await bob.say(AUTH, "carl");
    await bob.hears(ERROR, "Already logged in");
    await bob.say(CHAT, "x".repeat(65_536));
    await bob.hears(ERROR, "Message is longer than 65536 bytes");
  });
  await t.step("everyone hears every message, however its bytes are split", async () => {
    for (const byte of frame(CHAT, "grüß 🌍")) await bob.write(Uint8Array.of(byte));
    for (const user of [ada, bob]) await user.hears(CHAT, "böb: grüß 🌍");
    const texts = Array.from({ length: 200 }, (_, i) => `${i}`);
    await ada.write(Buffer.concat(texts.map((text) => frame(CHAT, text))));
    for (const user of [ada, bob]) for (const text of texts) await user.hears(CHAT, `ada: ${text}`);
  });
  await t.step("a bad magic, version or length closes that connection", async () => {
    for (const header of ["4451010300000000", "4351020300000000", "43510103ffffffff"]) {
      using eve = await server.user();
      await eve.joins("eve", ada, bob);
      await eve.write(Buffer.from(header, "hex"));
      await eve.expectEnd();
      for (const user of [ada, bob]) await user.hears(CHAT, "eve has left the chat");
    }
  });
  await t.step("a user who sends all at once and half-closes is answered, and leaves", async () => {
    using carl = await server.user();
    await carl.write(Buffer.concat([frame(AUTH, "carl"), frame(CHAT, "bye")]));
    await carl.conn.closeWrite();
    await carl.hears(WELCOME, "Welcome carl");
    for (const line of ["carl has joined the chat", "carl: bye"]) {
      for (const user of [carl, ada, bob]) await user.hears(CHAT, line);
    }
    for (const user of [ada, bob]) await user.hears(CHAT, "carl has left the chat");
  });
  await t.step("Ctrl-C says goodbye and ends in order", async () => {
    server.child.kill("SIGINT");
    for (const user of [ada, bob]) {
      await user.hears(ERROR, "The server is shutting down");
      await user.expectEnd();
    }
    assertEquals((await server.ended).code, 0);
    assertEquals(server.stderr.entries, []);
  });
});

Deno.test("the chat server has a page and WebSockets over HTTPS, in the same room", async () => {
  using directory = tempDir();
  const { cert, key } = await writeIdentity(directory.path);
  await using server = await startServer(
    ...[...ANY_PORT, "--listen", "https://127.0.0.1:0", "--cert", cert, "--key", key, "--cores=2"],
  );
  const site = server.uris[1];
  using client = Deno.createHttpClient({ caCerts: [await Deno.readTextFile(cert)] });
  const answers = [];
  for (
    const [method, path] of [["GET", "/?a"], ["GET", "/site.ts"], ["PUT", "/"], ["GET", "/chat"]]
  ) {
    const response = await fetch(site + path, { method, client });
    answers.push([response.status, (await response.text()).includes("<title>")]);
  }
  assertEquals(answers, [[200, true], [404, false], [405, false], [426, false]]);

  using ada = await server.user();
  await ada.joins("ada");
  const socket = new WebSocket(`${site.replace("https", "wss")}/chat`, { client });
  socket.onopen = () => socket.send(frame(AUTH, "bob"));
  await ada.hears(CHAT, "bob has joined the chat");
  socket.close();
  await ada.hears(CHAT, "bob has left the chat");
});

Deno.test("the chat server closes a silent connection, also on one core", async () => {
  await using server = await startServer(...ANY_PORT, "--cores", "1", "--idle-timeout", "0.5");
  using ada = await server.user();
  await ada.joins("ada");
  await ada.expectEnd();
  await server.stdout.find((line) => line.includes("idleTimeout"));
});

Deno.test("the chat server shuts down in order when it loses a listener", async () => {
  await using server = startDeno(["run", "-RN", "tests/examples/lose_listener.ts", ...ANY_PORT]);
  const uri = (await server.stdout.reach(1))[0].replace("Listening on ", "");
  using ada = new User(await PlainClient.dial(uri));
  await ada.joins("ada");
  using _last = await PlainClient.dial(uri);
  await ada.hears(ERROR, "The server is shutting down");
  await ada.expectEnd();
  assertEquals((await server.ended).code, 1);
  assertMatch(server.stderr.entries.join("\n"), /^error: .*Cannot accept on tcp:/m);
});

Deno.test("chat clients meet over TLS and TCP, and end on quit or at the end of input", async () => {
  using directory = tempDir();
  const { cert, key } = await writeIdentity(directory.path);
  await using server = await startServer(
    ...["--listen", "stcp://127.0.0.1:0", ...ANY_PORT, "--cert", cert, "--key", key, "--cores=2"],
  );
  await using ada = startClient(server.uris[0], "ada", "--ca", cert);
  await ada.prints("ada has joined the chat");

  await using bob = startClient(server.uris[1], "bob");
  await using twin = startClient(server.uris[1], "ada");
  await using wary = startClient(server.uris[0], "wary");
  const numbers = Array.from({ length: 250 }, (_, i) => i);
  await bob.type(`${numbers.join("\r\n")}\n\x1b[2J%c\x07\x9b\u202e`);
  await bob.endInput();
  assertEquals((await bob.ended).code, 0);
  assertEquals((await twin.ended).code, 1);
  assertEquals(twin.stderr.entries, ["error: Cannot log in: Username already taken"]);
  await ada.prints("bob has left the chat");
  await ada.type("bye\nquit\nnot sent\n");
  assertEquals((await ada.ended).code, 0);
  assertEquals(ada.stdout.entries, [
    "Welcome ada",
    "ada has joined the chat",
    "bob has joined the chat",
    ...numbers.map((n) => `bob: ${n}`),
    "bob: \\u{1b}[2J%c\\u{7}\\u{9b}\\u{202e}",
    "bob has left the chat",
    "ada: bye",
  ]);
  assertEquals([...ada.stderr.entries, ...bob.stderr.entries], []);
  assertEquals((await wary.ended).code, 1);
  assertMatch(wary.stderr.entries[0], /^error: Cannot connect .*certificate/);
});

Deno.test("the chat client waits for its server, logs in again, and loses no line", async () => {
  const uri = await unusedUri();
  await using client = startClient(uri, "ada");
  await client.stderr.find((line) => line.includes("Trying again"));
  await client.type("early\n");
  using listener = Deno.listen({ hostname: "127.0.0.1", port: Number(new URL(uri).port) });
  {
    using lost = new User(await listener.accept());
    await lost.expect(Buffer.from("4351010103000000616461", "hex"));
    await lost.say(WELCOME, "Welcome ada");
    await lost.hears(CHAT, "early");
  }
  using server = new User(await listener.accept());
  await server.hears(AUTH, "ada");
  await server.say(ERROR, "Username already taken");
  await server.hears(AUTH, "ada");
  await server.say(WELCOME, "Welcome ada");
  await server.hears(CHAT, "early");
  await server.say(CHAT, "eve: one\nada: two");
  await server.say(CHAT, "ada: early");
  await client.type("quit\n");
  await server.expectEnd();
  assertEquals((await client.ended).code, 0);
  assertEquals(client.stdout.entries.slice(2), ["eve: one\\u{a}ada: two", "ada: early"]);
});

Deno.test("the chat programs say in one line what is wrong with their arguments", async () => {
  const cases: [string[], number, string][] = [
    [["chat:server", "--listen", "stcp://127.0.0.1:0"], 2, "needs both --cert and --key"],
    [["chat:server", "--listen", "3001", "--cores=1"], 1, "it is not a URI"],
    [["chat:client", "tcp://127.0.0.1:1"], 2, "give URI and NAME"],
  ];
  for (const [[task, ...args], code, complaint] of cases) {
    const result = await runDeno(taskArgs(task, ...args));
    assertEquals(result.code, code);
    assertStringIncludes(result.stderr, complaint);
    assert(!result.stderr.trimEnd().includes("\n"), result.stderr);
  }
});
