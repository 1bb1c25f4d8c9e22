import { type Address, type CloseReason, type Connection, serve } from "../../io/mod.ts";
import type { Owner, Resource } from "../../io/owner.ts";
import { lines } from "../../protocols/mod.ts";

export { tempDir } from "../support/temp_dir.ts";
export { utf8 } from "../support/values.ts";

export const MIB = 1024 * 1024;
export const ANY_PORT = "tcp://127.0.0.1:0";
export const protocol = lines();
export const echo = <T>(message: T, connection: Connection<T>) => connection.send(message);
export const delay = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

export async function take<T>(source: AsyncIterable<T>, count: number): Promise<T[]> {
  const taken = [];
  for await (const value of source) if (taken.push(value) === count) break;
  return taken;
}

export async function ask<T>(connection: Connection<T>, message: T): Promise<T> {
  connection.send(message);
  return (await take(connection, 1))[0];
}

/** Collects what a callback is given, for a test to wait on. */
export class Events<T> {
  readonly all: T[] = [];
  #taken = 0;
  #arrived = Promise.withResolvers<void>();

  readonly push = (value: T): void => {
    this.all.push(value);
    this.#arrived.resolve();
    this.#arrived = Promise.withResolvers();
  };

  async next(): Promise<T> {
    while (this.#taken === this.all.length) await this.#arrived.promise;
    return this.all[this.#taken++];
  }
}

export const closeEvents = () => new Events<CloseReason>();

/** A peer that knows nothing of this package. */
export const rawClient = ({ hostname, port }: Address) => Deno.connect({ hostname, port });

export async function rawWrite(conn: Deno.Conn, bytes: Uint8Array): Promise<void> {
  for (let at = 0; at < bytes.length;) at += await conn.write(bytes.subarray(at));
}

export const rawText = (conn: Deno.Conn) => new Response(conn.readable).text();

/** A listener whose peers are neither read from nor answered. */
export function deafListener(): Deno.TcpListener & { uri: string } {
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  return Object.assign(listener, { uri: `tcp://127.0.0.1:${listener.addr.port}` });
}

export async function unusedUri(): Promise<string> {
  await using server = await serve(ANY_PORT, { protocol });
  return server.address.uri;
}

/** Behaves as an actor does: one call at a time, and at once when it is idle. */
export class SerialOwner implements Owner {
  readonly resources = new Set<Resource>();
  readonly warnings = new Events<string>();
  #tail: Promise<unknown> | undefined;
  #stopped = false;

  call<A, B>(callback: (a: A, b: B) => unknown, a: A, b: B): Promise<unknown> | undefined {
    const run = () => this.#stopped ? undefined : callback(a, b);
    const result = this.#tail ? this.#tail.then(run) : run();
    if (!(result instanceof Promise)) return undefined;
    const tail: Promise<unknown> = this.#tail = result.catch(() => {}).then(() => {
      if (this.#tail === tail) this.#tail = undefined;
    });
    return result;
  }

  /** Runs `body` as a handler that holds the mailbox. */
  async hold(body: () => Promise<unknown>): Promise<void> {
    await this.call(() => Promise.resolve().then(body), undefined, undefined);
  }

  keep(resource: Resource): void {
    if (this.#stopped) {
      resource.abort();
      throw new Error("the owner has stopped");
    }
    this.resources.add(resource);
  }

  release(resource: Resource): void {
    this.resources.delete(resource);
  }

  warn(message: string): void {
    this.warnings.push(message);
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    await Promise.all([...this.resources].map((resource) => resource.close()));
  }
}

/** Starts `source` in a Deno with no config file, with this package's exports in scope. */
export function spawnProgram(source: string, flags: string[], shellPrefix = ""): Deno.ChildProcess {
  const from = (entry: string) => JSON.stringify(import.meta.resolve(`../../${entry}/mod.ts`));
  const program = `import { accept, connect, serve, watchFiles } from ${from("io")};
    import { lines } from ${from("protocols")};
    const protocol = lines();
    ${source}`;
  const child = new Deno.Command("sh", {
    args: [
      "-c",
      `${shellPrefix} exec "$@"`,
      "sh",
      Deno.execPath(),
      "run",
      "--no-config",
      "--no-prompt",
      ...flags,
      "-",
    ],
    env: { NO_COLOR: "1" },
    stdin: "piped",
    stdout: "piped",
    stderr: "piped",
  }).spawn();
  new Blob([program]).stream().pipeTo(child.stdin);
  return child;
}

export async function runProgram(source: string, flags: string[]): Promise<string[]> {
  const { success, stdout, stderr } = await spawnProgram(source, flags).output();
  if (!success) throw new Error(new TextDecoder().decode(stderr));
  return new TextDecoder().decode(stdout).trimEnd().split("\n");
}

/** Runs a shell command in `cwd`, and throws if it fails. */
export async function shell(cwd: string, command: string): Promise<string> {
  const { success, stdout, stderr } = await new Deno.Command("sh", { cwd, args: ["-ec", command] })
    .output();
  if (!success) throw new Error(new TextDecoder().decode(stderr));
  return new TextDecoder().decode(stdout);
}
