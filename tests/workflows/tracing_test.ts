import { assertEquals } from "@std/assert";
import { tempStore } from "../entities/support.ts";
import { ERROR, startCollector } from "../tracing/collector.ts";

Deno.test("steps and queued messages stay in their trace across a restart", async () => {
  using store = tempStore();
  await using collector = startCollector();
  const run = (part: string) =>
    collector.run(["-W", "tests/workflows/traced.ts", store.path, part]);
  assertEquals([await run("begin"), await run("end")], ["waiting", "completed"]);
  assertEquals(collector.under("order"), [
    "Depot.order(Depot.restock(Parcel.signal), " +
    "Parcel.start(Parcel pack(Depot.take), Parcel ship, Parcel ship(Depot.take)))",
  ]);
  assertEquals([collector.under("pay"), collector.strays()], [["Parcel.signal"], []]);
  const [first, second] = collector.within("order").filter(({ name }) => name === "Parcel ship");
  assertEquals([first.status, first.attributes["error.type"]], [
    { code: ERROR, message: "No van" },
    "RangeError",
  ]);
  const { "troupe.step.id": id, "troupe.step.attempt": attempt } = second.attributes;
  assertEquals([id, attempt], [first.attributes["troupe.step.id"], 2]);
  assertEquals(second.attributes["troupe.actor.name"], "one");
});
