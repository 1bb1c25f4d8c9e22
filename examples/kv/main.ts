// A key-value server that speaks the Redis protocol, with one shard on each core.
//
//   deno task kv
//   redis-cli -p 6380 set greeting hello

import { accept, Engine } from "@troupe/actors";
import { integer, parseFlags, text } from "../flags.ts";
import { Shard } from "./shard.ts";

if (import.meta.main) {
  const { listen, cores } = parseFlags({
    command: "deno task kv",
    about: "Serves PING, ECHO, GET, SET, DEL, EXISTS, INCR and MGET to Redis clients, from memory.",
  }, {
    listen: text("Where to listen", { default: "tcp://127.0.0.1:6380", label: "URI" }),
    cores: integer("How many shards; by default one per CPU", {
      default: undefined,
      min: 1,
      max: 128,
    }),
  });

  try {
    await using engine = await Engine.start({ cores, signals: ["SIGINT", "SIGTERM"] });
    // A restart would lose a shard's keys without a word, so a failure stops the server.
    const supervise = { maxRestarts: 0 };
    const shards = await Promise.all(
      Array.from({ length: engine.cores }, (_, core) => engine.spawn(Shard, { core, supervise })),
    );

    // Binding it alone first settles port 0, and keeps us from sharing it with another server.
    const probe = await accept(listen, (socket) => socket.close());
    const { uri, transport } = probe.address;
    await probe.close();

    // Where a port can be shared, every core accepts. Elsewhere the first takes all the clients.
    const reusePort = shards.length > 1 && transport === "tcp" && Deno.build.os === "linux";
    for (const shard of reusePort ? shards : [shards[0]]) {
      await shard.ask.listen(uri, shards, reusePort);
    }
    console.log(`Listening on ${uri}`);
    await engine.join();
  } catch (error) {
    console.error(`error: ${(error as Error).message}`);
    Deno.exit(1);
  }
}
