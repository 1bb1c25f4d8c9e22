import { existsSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { startProcess } from "../support/process.ts";
import { tempDir } from "../support/temp_dir.ts";
import { lacks } from "../support/tools.ts";

const DEBIAN_PATH = "/usr/sbin/nats-server";
/** The program that every test is to use, to try another version. */
export const CHOSEN = Deno.env.get("NATS_SERVER");
/** Debian puts it outside most users' PATH. */
const PROGRAM = CHOSEN ?? (existsSync(DEBIAN_PATH) ? DEBIAN_PATH : "nats-server");
/** Replicated entities need a later server than Debian 12 has. .ci/tools.sh provides this one. */
export const NEWER = CHOSEN ?? "nats-server-2.10";
/** The milliseconds that a throttled cable makes up for, since timers are late. */
const BURST = 20;
const absent = new Map<string, boolean>();

/** A test that is left out if nats-server is not installed. */
export function natsTest(
  name: string,
  fn: (t: Deno.TestContext) => Promise<void>,
  program = PROGRAM,
) {
  const source = program === NEWER ? "nats-server/trixie, under that name" : "nats-server";
  if (!absent.has(program)) absent.set(program, lacks(program, source));
  Deno.test({ name, ignore: absent.get(program), fn });
}

/** A real server on a free loopback port. `config` is added to its configuration file. */
export async function startNats(
  { config = "", jetstream = true, port: wanted = -1, program = PROGRAM } = {},
) {
  const directory = tempDir("troupe-nats-");
  const storage = `${directory.path}/storage`;
  await Deno.writeTextFile(`${directory.path}/nats.conf`, config);
  async function launch(port: number) {
    const args = ["-c", `${directory.path}/nats.conf`, "-a", "127.0.0.1", "-p", String(port)];
    const process = startProcess(
      program,
      jetstream ? [...args, "-js", "-sd", storage] : args,
    );
    await Promise.race([
      process.stderr.find((line) => line.includes("Server is ready")),
      process.ended.then(() => Promise.reject(new Error(process.stderr.entries.join("\n")))),
    ]);
    return process;
  }
  let process = await launch(wanted);
  const listening = await process.stderr.find((line) => line.includes("client connections on"));
  const port = Number(listening.split(":").at(-1));
  return {
    port,
    url: `nats://127.0.0.1:${port}`,
    storage,
    log: () => process.stderr,
    signal: (signal: Deno.Signal) => process.child.kill(signal),
    kill: () => process[Symbol.asyncDispose](),
    /** Starts it again on the same port, once it has been killed. */
    async revive({ wiped = false, newConfig = config } = {}) {
      await Deno.writeTextFile(`${directory.path}/nats.conf`, newConfig);
      if (wiped) await Deno.remove(storage, { recursive: true });
      process = await launch(port);
    },
    async [Symbol.asyncDispose]() {
      await process[Symbol.asyncDispose]();
      directory[Symbol.dispose]();
    },
  };
}

/**
 * A way to a server that can be cut: it then swallows all bytes, and closes nothing. With `tls`, it
 * speaks that to its clients from the first byte.
 */
export function startCable(nats: { port: number }, tls?: Deno.TlsCertifiedKeyPem) {
  const address = { hostname: "127.0.0.1", port: 0 };
  const listener = tls ? Deno.listenTls({ ...address, ...tls }) : Deno.listen(address);
  const sockets: Deno.Conn[] = [];
  let cut = false;
  let mute = 0;
  let bytesPerMs = Infinity;
  const relay = (from: Deno.Conn, to: Deno.Conn) => {
    let freeAt = 0;
    const gate = new TransformStream<Uint8Array, Uint8Array>({
      async transform(bytes, out) {
        const now = performance.now();
        freeAt = Math.max(freeAt, now - BURST) + bytes.length / bytesPerMs;
        if (freeAt > now) await sleep(freeAt - now);
        if (!cut) out.enqueue(bytes);
      },
    });
    return from.readable.pipeThrough(gate).pipeTo(to.writable).catch(() => {});
  };
  const hangUp = () => sockets.splice(0).forEach((socket) => socket[Symbol.dispose]());
  const serving = (async () => {
    const relays = [];
    for await (const near of listener) {
      const far = await Deno.connect({ hostname: "127.0.0.1", port: nats.port });
      sockets.push(near, far);
      relays.push(relay(far, near));
      if (mute-- <= 0) relays.push(relay(near, far));
      else relays.push(near.readable.pipeTo(new WritableStream()).catch(() => {}));
    }
    hangUp();
    await Promise.all(relays);
  })();
  return {
    url: `nats://127.0.0.1:${listener.addr.port}`,
    cut: () => cut = true,
    throttle: (bytesPerSecond: number) => bytesPerMs = bytesPerSecond / 1000,
    /** The server will hear nothing on the next `unheard` connections. */
    mend(unheard = 0) {
      hangUp();
      mute = unheard;
      cut = false;
    },
    async [Symbol.asyncDispose]() {
      listener.close();
      await serving;
    },
  };
}
