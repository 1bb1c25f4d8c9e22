import { headers } from "@nats-io/transport-node";
import { assert, assertEquals } from "@std/assert";
import { Buffer } from "node:buffer";
import {
  type Member,
  type PartitionMap,
  rebalance,
} from "../../core/cluster/entities/placement/partition_map.ts";
import { Box } from "../entities/actors.ts";
import { ALARM, STATES } from "../entities/samples.ts";
import { projectPath, runDeno } from "../support/process.ts";
import { tempDir } from "../support/temp_dir.ts";
import { range } from "../support/values.ts";
import { natsTest, startNats } from "./nats_server.ts";
import { operate, startNode } from "./nodes.ts";

const STREAM = "TROUPE_default_ENTITIES_boxes";

/** All of a stream that had the samples, and whose host was killed. It must never change. */
const fixture: { subject: string; writer?: string; data: string }[] = JSON.parse(
  Deno.readTextFileSync(projectPath("tests/cluster/fixtures/entities_version_1.json")),
);

natsTest("a stream of version 1 opens whole, and the same is written today", async () => {
  await using nats = await startNats();
  await using operator = await operate(nats);
  const subjects = ["troupe.default.entities.boxes.>"];
  await operator.streams.add({ name: STREAM, subjects, max_msgs_per_subject: 1 });
  for (const { subject, writer, data } of fixture) {
    const signed = headers();
    if (writer) signed.set("Troupe-Writer", writer);
    await operator.client.request(subject, Buffer.from(data, "base64"), {
      timeout: 5000,
      headers: signed,
    });
  }
  await using node = await startNode(nats, { failureTimeout: 2000 });
  node.cluster.allow(Box, ["get", "put", "alarm", "wakeAt"]);
  const boxes = await node.cluster.entities(Box, { name: "boxes" });
  assertEquals(
    new Set(await Array.fromAsync(boxes.keys())),
    new Set([...STATES.keys(), "only an alarm", "due"]),
  );
  for (const [key, state] of STATES) assertEquals(await boxes.get(key).ask.get(), state, key);
  assertEquals(await boxes.get("only an alarm").ask.alarm(), ALARM);
  await node.engine.logs.find(({ message }) => message.includes("woken"));

  for (const [key, state] of STATES) await boxes.get(key).ask.put(state);
  for (const time of [0.5 + ALARM, ALARM]) await boxes.get("alarm").ask.wakeAt(time);
  // The map, the key whose alarm was due, and the blank entry of a deleted key do not stay.
  const lasting = fixture.filter(({ subject }) => !/\.map$|\.ZHVl|\.ZGVsZXRlZA/.test(subject));
  for (const { subject, data } of lasting) {
    const stored = await operator.streams.getMessage(STREAM, { last_by_subj: subject });
    assertEquals(Buffer.from(stored!.data).toString("base64"), data, subject);
  }
});

Deno.test("up to 100 hosts get even shares, and only a joiner's or a leaver's partitions move", () => {
  const map: PartitionMap = { fence: 0, hosts: [] };
  /** Gives how many partitions were handed over. */
  const settle = () => {
    rebalance(map);
    const shares = map.hosts.filter(({ leaving }) => !leaving).map((h) => h.partitions.length);
    assert(Math.max(...shares) - Math.min(...shares) <= 1);
    assertEquals(map.hosts.flatMap((host) => host.partitions).sort((a, b) => a - b), range(1024));
    return map.hosts.flatMap((host) => host.draining.splice(0)).length;
  };
  for (const n of range(100)) {
    const host: Member = { id: `${n}`, node: "", leaving: false, partitions: [], draining: [] };
    map.hosts.push(host);
    assertEquals(settle(), n === 0 ? 0 : Math.floor(1024 / (n + 1)));
  }
  for (const n of range(99)) {
    const at = n * 7 % map.hosts.length;
    const { length } = map.hosts[at].partitions;
    if (n % 2 === 0) {
      map.hosts[at].leaving = true;
      assertEquals(settle(), length);
    }
    map.hosts.splice(at, 1);
    assertEquals(settle(), 0);
  }
});

natsTest("a node loads the code of entities only to use them, and then not SQLite", async () => {
  await using nats = await startNats();
  const loaded = async (more: string) => {
    using coverage = tempDir();
    const program = `import { startNode } from "./tests/cluster/nodes.ts";
      await using node = await startNode({ url: "${nats.url}" }); ${more}`;
    const env = { DENO_COVERAGE_DIR: coverage.path };
    const file = `${coverage.path}/main.ts`;
    Deno.writeTextFileSync(file, program.replaceAll('"./', `"${projectPath()}`));
    assertEquals((await runDeno(["run", "-A", "-c", "deno.json", file], { env })).code, 0);
    return [...Deno.readDirSync(coverage.path)].filter(({ name }) => name.endsWith(".json"))
      .map(({ name }) =>
        JSON.parse(Deno.readTextFileSync(`${coverage.path}/${name}`)).url as string
      );
  };
  const plain = await loaded("");
  assert(plain.some((url) => url.endsWith("core/cluster/node.ts")));
  assertEquals(plain.filter((url) => /core\/(cluster\/)?entities\//.test(url)), []);
  const hosting = await loaded(`const { Box } = await import("./tests/entities/actors.ts");
    await node.cluster.entities(Box, { name: "boxes" });`);
  assert(hosting.some((url) => url.endsWith("core/cluster/entities/placement/hosting.ts")));
  assertEquals(hosting.filter((url) => url.endsWith("sqlite/database.ts")), []);
});
