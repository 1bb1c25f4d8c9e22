import { Actor, type Connection, type Ref } from "@troupe/actors";
import { pipelined } from "./pipelined.ts";
import { type Command, type Reply, resp } from "./resp.ts";

type Client = Connection<Command[], Reply>;
type Operation = "GET" | "SET" | "DEL" | "EXISTS" | "INCR";

const OK = { status: "OK" };
const PONG = { status: "PONG" };
/** Each command, with the fewest and the most arguments that it takes. */
const SIGNATURES = [
  { name: "GET", min: 1, max: 1 },
  { name: "SET", min: 2, max: 2 },
  { name: "INCR", min: 1, max: 1 },
  { name: "DEL", min: 1, max: Infinity },
  { name: "EXISTS", min: 1, max: Infinity },
  { name: "MGET", min: 1, max: Infinity },
  { name: "PING", min: 0, max: 1 },
  { name: "ECHO", min: 1, max: 1 },
] as const;
const signatureOf = (name: string) => SIGNATURES.find((each) => each.name === name);

/** One core's share of the keys and of the clients. It asks the other shards for their keys. */
export class Shard extends Actor<Shard> {
  static module = import.meta.url;
  readonly #values = new Map<string, string>();
  #shards: Ref<Shard>[] = [];

  async listen(uri: string, shards: Ref<Shard>[], reusePort: boolean): Promise<void> {
    this.#shards = shards;
    await this.ctx.serve(uri, {
      protocol: pipelined(resp),
      reusePort,
      onMessage: (commands, client) => this.#answer(commands, client),
    });
  }

  /** Works on a key of this shard. */
  apply(operation: Operation, key: string, value: string): Reply {
    switch (operation) {
      case "GET":
        return this.#values.get(key) ?? null;
      case "SET":
        this.#values.set(key, value);
        return OK;
      case "DEL":
        return BigInt(this.#values.delete(key));
      case "EXISTS":
        return BigInt(this.#values.has(key));
      case "INCR": {
        const old = this.#values.get(key) ?? "0";
        const next = /^(0|-?[1-9]\d{0,18})$/.test(old) ? BigInt(old) + 1n : undefined;
        if (next === undefined || next <= -(2n ** 63n) || next >= 2n ** 63n) {
          return { error: "value is not an integer or out of range" };
        }
        this.#values.set(key, `${next}`);
        return next;
      }
    }
  }

  /** The shards work on a batch at once. As in Redis Cluster, it keeps its order key by key. */
  #answer(commands: Command[], client: Client): unknown {
    const replies = commands.map((command) => this.#execute(command));
    if (replies.every(isSmall)) return replies.forEach((reply) => client.send(reply));
    // Only this client waits, so its replies stay in order. The mailbox is free meanwhile, so two
    // shards can ask each other at once.
    return this.ctx.later(sendInStep(client, replies));
  }

  #execute(command: Command): Reply | Promise<Reply> {
    const signature = signatureOf(command[0]) ?? signatureOf(command[0].toUpperCase());
    if (signature === undefined) return { error: `unknown command '${command[0].slice(0, 128)}'` };
    const { name, min, max } = signature;
    if (command.length - 1 < min || command.length - 1 > max) {
      return { error: `wrong number of arguments for '${name.toLowerCase()}' command` };
    }
    switch (name) {
      case "PING":
      case "ECHO":
        return command[1] ?? PONG;
      case "MGET":
        return this.#routeEach("GET", command.slice(1));
      case "DEL":
      case "EXISTS":
        return this.#routeEach(name, command.slice(1))
          .then((found) => BigInt(found.filter(Boolean).length));
      default:
        return this.#route(name, command[1], command[2]);
    }
  }

  #routeEach(operation: Operation, keys: string[]): Promise<Reply[]> {
    return Promise.all(keys.map((key) => this.#route(operation, key)));
  }

  #route(operation: Operation, key: string, value = ""): Reply | Promise<Reply> {
    const owner = this.#shards[hash(key) % this.#shards.length];
    return owner === this.ctx.self
      ? this.apply(operation, key, value)
      : owner.ask.apply(operation, key, value);
  }
}

function isSmall(reply: Reply | Promise<Reply>): reply is Reply {
  if (Array.isArray(reply)) return false;
  return typeof reply === "string" ? reply.length < 16_384 : !(reply instanceof Promise);
}

async function sendInStep(client: Client, replies: (Reply | Promise<Reply>)[]): Promise<void> {
  for (const reply of await Promise.all(replies)) {
    client.send(reply);
    // It rejects for a client that has left, to which `send` sends nothing.
    if (!isSmall(reply)) await client.ready().catch(() => {});
  }
}

/** FNV-1a, without its poorly mixed low bits. */
function hash(key: string): number {
  let hash = 0x811c9dc5;
  for (let i = 0; i < key.length; i++) hash = Math.imul(hash ^ key.charCodeAt(i), 0x01000193);
  return hash >>> 8;
}
