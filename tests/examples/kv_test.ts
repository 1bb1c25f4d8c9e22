import { assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { Buffer } from "node:buffer";
import { pipelined } from "../../examples/kv/pipelined.ts";
import { resp } from "../../examples/kv/resp.ts";
import { cut, decode, pieces } from "../protocols/helpers.ts";
import { runDeno, startDeno, startProcess } from "../support/process.ts";
import { lacks } from "../support/tools.ts";
import { PlainClient, taskArgs } from "./io_examples.ts";

const bulk = (text: string) => `$${text.length}\r\n${text}\r\n`;
const array = (...words: string[]) => `*${words.length}\r\n${words.map(bulk).join("")}`;
const EVERY_BYTE = String.fromCharCode(...Array(256).keys());
const KEYS = Array.from({ length: 40 }, (_, i) => `key:${i}`);

async function startKv(cores: number) {
  const kv = startDeno(taskArgs("kv", "--listen", "tcp://127.0.0.1:0", "--cores", `${cores}`));
  const uri = (await kv.stdout.reach(1))[0].replace("Listening on ", "");
  const client = async () => new PlainClient(await PlainClient.dial(uri));
  return Object.assign(kv, { uri, client });
}

/** Sends all the requests at once, and expects their replies in order. */
async function pipeline(client: PlainClient, exchanges: string[][]) {
  await Promise.all([
    client.write(exchanges.map(([request]) => request).join("")),
    client.expect(exchanges.map(([, reply]) => reply).join("")),
  ]);
}

Deno.test("kv decodes the same commands however their bytes are split", () => {
  const bytes = Buffer.from(
    `${array("SET", "\r\n", "")}\r\n*0\r\nGET  "a b" \xa0\nPING\r\n`,
    "latin1",
  );
  const expected = { messages: [["SET", "\r\n", ""], ["GET", "a b", "\xa0"], ["PING"]] };
  for (let at = 0; at < bytes.length; at++) assertEquals(decode(resp, cut(bytes, [at])), expected);
  assertEquals(decode(resp, pieces(bytes, 1)), expected);
});

Deno.test("kv takes the commands that arrive together in batches of 64", () => {
  const bytes = Buffer.from(array("PING").repeat(130));
  const sizes = (chunks: Uint8Array[]) =>
    decode(pipelined(resp), chunks).messages.map((batch) => batch.length);
  assertEquals(sizes([bytes]), [64, 64, 2]);
  assertEquals(sizes(cut(bytes, [20])), [1, 64, 64, 1]);
});

for (const cores of [1, 3]) {
  Deno.test(`kv with --cores ${cores} answers as Redis does`, async (t) => {
    await using kv = await startKv(cores);
    using client = await kv.client();

    await t.step("each command, as an array or inline", () =>
      pipeline(client, [
        ["PING\r\n", "+PONG\r\n"],
        [array("ping", "hi"), bulk("hi")],
        [array("Echo", ""), bulk("")],
        ['set a "one two"\n', "+OK\r\n"],
        [array("GET", "a"), bulk("one two")],
        [array("GET", "__proto__"), "$-1\r\n"],
        [array("INCR", "n"), ":1\r\n"],
        [array("MGET", "n", "none", "a"), `*3\r\n${bulk("1")}$-1\r\n${bulk("one two")}`],
        [array("EXISTS", "a", "none", "a"), ":2\r\n"],
        [array("DEL", "a", "a", "n", "none"), ":2\r\n"],
        [array("EXISTS", "a", "n"), ":0\r\n"],
      ]));
    await t.step("an error for the rest", () =>
      pipeline(client, [
        [array("FLUSH\r\n+OK"), "-ERR unknown command 'FLUSH  +OK'\r\n"],
        [array("GET"), "-ERR wrong number of arguments for 'get' command\r\n"],
        ["SET a b EX 1\r\n", "-ERR wrong number of arguments for 'set' command\r\n"],
        ...["x", "", "01", "1.5", `${2n ** 63n - 1n}`, `${-(2n ** 63n) - 1n}`].map((value) => [
          array("SET", "n", value) + array("INCR", "n"),
          "+OK\r\n-ERR value is not an integer or out of range\r\n",
        ]),
        ...[2n ** 63n - 2n, -(2n ** 63n)].map((value) => [
          array("SET", "n", `${value}`) + array("INCR", "n"),
          `+OK\r\n:${value + 1n}\r\n`,
        ]),
      ]));
    await t.step("any bytes as key and value", () =>
      pipeline(client, [
        [array("SET", EVERY_BYTE, EVERY_BYTE.repeat(4096)), "+OK\r\n"],
        [array("SET", "\xfe", "\xff") + array("SET", "\xff", "\xfe"), "+OK\r\n+OK\r\n"],
        [array("GET", EVERY_BYTE), bulk(EVERY_BYTE.repeat(4096))],
        [array("MGET", "\xfe", "\xff"), array("\xff", "\xfe")],
      ]));
    await t.step("many clients share the keys, and each gets its replies in order", async () => {
      await Promise.all(Array.from({ length: 12 }, async (_, id) => {
        using other = await kv.client();
        await other.write(KEYS.map((key) => array("INCR", key)).join(""));
        // The counts depend on the other clients, so only their number is looked at.
        for (let lines = 0, byte = new Uint8Array(1); lines < KEYS.length;) {
          assertEquals(await other.conn.read(byte), 1);
          if (byte[0] === 10) lines++;
        }
        await pipeline(
          other,
          KEYS.flatMap((key) => [
            [array("SET", `${id}${key}`, key), "+OK\r\n"],
            [array("ECHO", key), bulk(key)],
            [array("GET", `${id}${key}`), bulk(key)],
          ]),
        );
      }));
      await pipeline(client, [[array("MGET", ...KEYS), array(...KEYS.map(() => "12"))]]);
    });
    await t.step("large replies wait for the client to read them", async () => {
      const value = "x".repeat(2 ** 21);
      await pipeline(client, [[array("SET", "large", value), "+OK\r\n"]]);
      await client.write(array("GET", "large").repeat(40));
      for (let left = 40; left > 0; left--) await client.expect(bulk(value));
    });
    await t.step("a client that half-closes gets every reply", async () => {
      using other = await kv.client();
      await other.write(KEYS.map((key) => array("GET", key)).join(""));
      await other.conn.closeWrite();
      await other.expect(bulk("12").repeat(KEYS.length));
      await other.expectEnd();
    });
    await t.step("bad input closes that connection only", async () => {
      for (const bad of ["*x\r\n", "*1\r\n:1\r\n", "*1\r\n$1\r\nabc\r\n", "*1\r\n$99999999999"]) {
        using other = await kv.client();
        await pipeline(other, [[`PING\r\n${bad}`, "+PONG\r\n"]]);
        await other.expectEnd();
      }
      await pipeline(client, [["PING\r\n", "+PONG\r\n"]]);
    });
    await t.step("Ctrl-C ends it", async () => {
      kv.child.kill("SIGINT");
      await client.expectEnd();
      await client.conn.closeWrite();
      assertEquals((await kv.ended).code, 0);
    });
  });
}

Deno.test("a second kv does not share the port of the first", async () => {
  await using kv = await startKv(2);
  const { code, stderr } = await runDeno(taskArgs("kv", "--listen", kv.uri, "--cores", "2"));
  assertEquals(code, 1);
  assertMatch(stderr, /^error: Cannot listen on .* in use/);
});

const ignore = lacks("redis-cli", "redis-tools");

Deno.test("redis-cli and redis-benchmark work against kv", { ignore }, async () => {
  await using kv = await startKv(2);
  async function run(program: string, args: string) {
    const address = ["-h", "127.0.0.1", "-p", new URL(kv.uri).port];
    await using tool = startProcess(program, [...address, ...args.split(" ")]);
    assertEquals((await tool.ended).code, 0, tool.stderr.entries.join("\n"));
    return tool.stdout.entries.join("\n");
  }
  assertEquals(await run("redis-cli", "set grüße wörld"), "OK");
  assertEquals(await run("redis-cli", "mget grüße none grüße"), "wörld\n\nwörld");
  assertStringIncludes(await run("redis-cli", "lpush list 1"), "ERR unknown command 'lpush'");
  const table = await run("redis-benchmark", "-t ping,set,get,incr -n 800 -c 5 -P 16 --csv");
  assertEquals(
    table.match(/^"[A-Z_]+"/gm)?.join(),
    '"PING_INLINE","PING_MBULK","SET","GET","INCR"',
  );
  assertEquals(await run("redis-cli", "get counter:__rand_int__"), "800");
});
