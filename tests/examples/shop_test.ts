import { assertEquals, assertStringIncludes } from "@std/assert";
import { natsTest, startNats } from "../cluster/nats_server.ts";
import { runDeno, startDeno } from "../support/process.ts";
import { tempDir } from "../support/temp_dir.ts";
import { range } from "../support/values.ts";
import { taskArgs } from "./io_examples.ts";

async function startShop(...flags: string[]) {
  const shop = startDeno(taskArgs("shop", "--port", "0", ...flags));
  await Promise.race([shop.stdout.reach(1), shop.ended]);
  const url = shop.stdout.entries[0]?.replace("Listening on ", "");
  if (url === undefined) throw new Error(shop.stderr.entries.join("\n"));
  const call = async (method: string, path: string) => {
    const response = await fetch(url + path, { method });
    return [response.status, await response.json()];
  };
  return Object.assign(shop, { call });
}

Deno.test("the shop sells no more than it has, outlives a kill, and takes abandoned carts back", async () => {
  using dir = tempDir();
  const store = ["--store", `${dir.path}/shop.db`];
  {
    await using shop = await startShop(...store);
    const { call } = shop;
    assertEquals(await call("POST", "/stock/tea?count=10"), [200, { available: 10 }]);
    assertEquals(await call("POST", "/carts/ada/items/tea?count=2"), [200, { tea: 2 }]);
    assertEquals(await call("POST", "/carts/bob/items/tea?count=9"), [409, {
      error: "Not enough tea: 8 to be had",
      available: 8,
    }]);
    assertEquals(await call("GET", "/carts/bob"), [200, {}]);
    assertEquals((await call("POST", "/carts/bob/items/tea?count=-1"))[0], 400);
    const rush = await Promise.all(range(20).map((n) => call("POST", `/carts/é${n}/items/tea`)));
    assertEquals(rush.filter(([status]) => status === 200).length, 8);

    const second = await runDeno(taskArgs("shop", "--port", "0", ...store));
    assertEquals(second.code, 1);
    assertStringIncludes(second.stderr, "another process has it open");
  }
  await using shop = await startShop(...store, "--patience", "0.2", "--inspect");
  const { call } = shop;
  assertEquals(await call("GET", "/stock/tea"), [200, { available: 0 }]);
  assertEquals(await call("POST", "/carts/ada/checkout"), [200, { tea: 2 }]);
  await call("POST", "/stock/__proto__?count=5");
  assertEquals((await call("POST", "/carts/ada/items/__proto__"))[1], { ["__proto__"]: 1 });
  await shop.stdout.find((line) => line.includes("Abandoned"));
  assertEquals(await call("GET", "/carts/ada"), [200, {}]);
  assertEquals(await call("GET", "/stock/__proto__"), [200, { available: 5 }]);
  assertEquals(await call("GET", "/stock/tea"), [200, { available: 0 }]);

  const inspector = await shop.stdout.find((line) => line.startsWith("Inspector on "));
  const page = await fetch(inspector.replace("Inspector on ", ""));
  assertStringIncludes(await page.text(), "<title>");
  shop.child.kill("SIGTERM");
  assertEquals((await shop.ended).code, 0);
  assertEquals([...Deno.readDirSync(dir.path)].map(({ name }) => name), ["shop.db"]);
});

natsTest("the shop moves into a cluster, and is one shop in two processes", async () => {
  using dir = tempDir();
  await using nats = await startNats();
  const [store, shared] = [["--store", `${dir.path}/shop.db`], ["--nats", nats.url]];
  {
    await using alone = await startShop(...store);
    await alone.call("POST", "/stock/tea?count=10");
    await alone.call("POST", "/carts/ada/items/tea?count=2");
  }
  const { stdout } = await runDeno(taskArgs("shop", "--import", ...store, ...shared));
  assertEquals(stdout, "stock: 1 copied, 0 there already\ncarts: 1 copied, 0 there already\n");
  await using one = await startShop(...shared);
  await using two = await startShop(...shared);
  const rush = await Promise.all(
    range(20).map((n) => [one, two][n % 2].call("POST", `/carts/${n}/items/tea`)),
  );
  assertEquals(rush.map(([status]) => status).sort(), range(20).map((n) => n < 8 ? 200 : 409));
  one.child.kill("SIGTERM");
  assertEquals([(await one.ended).code, one.stderr.entries], [0, []]);
  assertEquals(await two.call("POST", "/carts/ada/checkout"), [200, { tea: 2 }]);
  assertEquals(await two.call("GET", "/stock/tea"), [200, { available: 0 }]);
});
