import { type ClusterInfo, jetstreamManager } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import { startNats } from "./nats_server.ts";
import { eventually } from "./nodes.ts";

/** Below the range that the system gives out, so that none is taken while its server is down. */
function freePorts(count: number): number[] {
  const ports = new Set<number>();
  while (ports.size < count) {
    const port = 12_000 + Math.floor(Math.random() * 20_000);
    try {
      Deno.listen({ hostname: "127.0.0.1", port }).close();
      ports.add(port);
    } catch (error) {
      if (!(error instanceof Deno.errors.AddrInUse)) throw error;
    }
  }
  return [...ports];
}

/** Whether a stream with three replicas can be made. */
async function canPlace(servers: string[]) {
  await using client = await connect({ servers, reconnect: false });
  const { streams } = await jetstreamManager(client, { timeout: 1000 });
  await streams.add({ name: "TRIAL", num_replicas: 3 });
  return await streams.delete("TRIAL");
}

/** Three real servers in one cluster, as the manual recommends. They are named "0" to "2". */
export async function startTrio(config = "", options: Options = {}) {
  // Now and then, servers of 2.10.27 that start together find "no suitable peers" for good.
  for (let tries = 1;; tries++) {
    const trio = await launchTrio(config, options);
    try {
      if (options.program) await eventually(() => canPlace(trio.urls).catch(() => false), 10_000);
      return trio;
    } catch (error) {
      await trio[Symbol.asyncDispose]();
      if (tries === 4) throw error;
    }
  }
}

interface Options {
  /** Another nats-server than the usual one. */
  program?: string;
  /** Whether each tells its clients of the others. */
  advertise?: boolean;
}

async function launchTrio(config: string, { program, advertise = true }: Options) {
  await using stack = new AsyncDisposableStack();
  const ports = freePorts(6);
  const routes = ports.slice(3).map((port) => `"nats://127.0.0.1:${port}"`);
  const servers: Awaited<ReturnType<typeof startNats>>[] = [];
  for (const index of [0, 1, 2]) {
    const cluster = `{ name: trio, listen: "127.0.0.1:${ports[3 + index]}", routes: [${routes}]` +
      `, no_advertise: ${!advertise} }`;
    const own = `server_name: "${index}"\ncluster ${cluster}\n${config}`;
    servers.push(stack.use(await startNats({ port: ports[index], config: own, program })));
  }
  const urls = servers.map(({ url }) => url);

  /** Each stream and durable consumer, by name, as its leader sees it. All servers must be up. */
  async function groups() {
    await using client = await connect({ servers: urls, reconnect: false });
    const { consumers, streams } = await jetstreamManager(client, { timeout: 1000 });
    const found = new Map<string, ClusterInfo | undefined>();
    for await (const name of streams.names()) {
      found.set(name, (await streams.info(name)).cluster);
      if (!name.includes("_QUEUE_")) continue;
      found.set(`${name} workers`, (await consumers.info(name, "workers")).cluster);
    }
    return found;
  }

  const isWhole = (group?: ClusterInfo) =>
    group?.leader && (group.replicas ?? []).every(({ current, offline }) => current && !offline);
  async function whole() {
    let seen: unknown;
    return await eventually(async () => {
      const found = await groups().then((each) => seen = each, (error) => void (seen = error));
      return found?.values().every(isWhole) ? found : undefined;
    }, 90_000).catch(() => {
      throw new Error(`JetStream never recovered: ${Deno.inspect(seen, { depth: 5 })}`);
    });
  }
  await whole();
  const owned = stack.move();
  return {
    servers,
    urls,
    url: urls[0],
    /** Resolves once everything has a leader, and every replica is up to date. */
    whole,
    /** The servers that have a replica which is not up to date. */
    async behind() {
      const replicas = [...(await groups()).values()].flatMap((group) => group?.replicas ?? []);
      return [...new Set(replicas.filter(({ current }) => !current).map(({ name }) => +name))];
    },
    async leaderOf(name: string) {
      return Number((await whole()).get(name)!.leader);
    },
    [Symbol.asyncDispose]: () => owned.disposeAsync(),
  };
}
