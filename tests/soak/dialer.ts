import { type connect, type Connection, lines, type Ref, type Runtime } from "@troupe/actors";
import type { Dice } from "../testing/chaos/plan.ts";
import { type Certificate, Host, LONGEST_LINE } from "./host.ts";
import { ledger } from "./ledger.ts";

/** The listeners that last the whole run, and what all that use TLS present. */
export interface Network {
  readonly uris: readonly string[];
  readonly certificate: Certificate;
}

/** The lines that make a host drop the connection, one that is too long among them. */
const DROPS = ["close", "abort", "throw", "overflow", "x".repeat(LONGEST_LINE + 1)];

/** Opens connections, and sees each of them dropped in one way or another. */
export class Dialer {
  constructor(
    readonly runtime: Runtime,
    readonly dial: typeof connect,
    readonly network: Network,
    readonly dice: Dice,
  ) {}

  call(): Promise<void> {
    const { dice, network } = this;
    ledger().count("connection");
    return ledger().follow("connection", () => {
      const roll = dice.random();
      if (roll < 0.35) return this.#callNewHost();
      const uri = dice.pick(network.uris);
      return roll < 0.55 ? this.#misbehave(uri) : this.#converse(uri, DROPS);
    });
  }

  /** The connection's owner is short-lived, and may be gone before the socket reaches it. */
  async #callNewHost(): Promise<void> {
    const { dice, network, runtime } = this;
    const spawn = (idleTimeout?: number): Promise<Ref<Host>> =>
      runtime.spawn(Host, { args: [idleTimeout], core: dice.below(runtime.cores) });
    const fate = dice.pick(["talks", "talks", "idles", "is gone"]);
    const tls = dice.chance(0.2) ? network.certificate : undefined;
    const host = await spawn(fate === "idles" ? 5 : undefined);
    const door = fate === "is gone" || dice.chance(0.6) ? await spawn() : undefined;
    const uri = await (door?.ask.accept([host], tls) ?? host.ask.serve(tls));
    if (fate === "is gone") await host.stop();
    if (fate === "talks") await this.#converse(uri, ["stop", "crash"]);
    else await drain(await this.#connect(uri));
    await Promise.all([host.stop(), door?.stop()]);
  }

  async #converse(uri: string, drops: string[]): Promise<void> {
    const { dice } = this;
    const connection = await this.#connect(uri);
    const sent = Array.from(
      { length: 1 + dice.below(8) },
      (_, index) => `${index}`.repeat(dice.below(dice.pick([20, 20, LONGEST_LINE]))),
    );
    for (const line of sent) connection.send(line);
    for await (const line of connection) {
      if (line !== sent.shift()) ledger().fail(`order: ${uri} echoed the wrong line`);
      if (sent.length === 0) break;
    }
    if (sent.length > 0) ledger().fail(`delivery: ${uri} did not echo ${sent.length} lines`);
    const roll = dice.random();
    connection.send(roll < 0.3 ? "a line that is never read back" : dice.pick(drops));
    if (roll < 0.15) connection.abort();
    else if (roll < 0.3) await connection.close();
    await drain(connection);
  }

  /** A bare peer that leaves at once, inside a frame or handshake, half-way, or with a reset. */
  async #misbehave(uri: string): Promise<void> {
    const way = this.dice.pick(["at once", "inside a frame", "half-close", "reset"]);
    using peer = await Deno.connect({ hostname: "127.0.0.1", port: Number(new URL(uri).port) });
    if (way === "at once") return;
    await peer.write(new TextEncoder().encode(way === "inside a frame" ? "cut" : "a line\n"));
    const read = (): Promise<number | null> => peer.read(new Uint8Array(1)).catch(() => null);
    // Closing with input unread sends a reset.
    if (way === "reset") await read();
    if (way !== "half-close") return;
    // A TLS listener may already have hung up on this plain text.
    await peer.closeWrite().catch(() => {});
    while (await read() !== null);
  }

  #connect(uri: string): Promise<Connection<string>> {
    const tls = uri.startsWith("stcp") ? { caCerts: [this.network.certificate.cert] } : undefined;
    if (tls) ledger().count("tls");
    return this.dial(uri, { protocol: lines(), tls });
  }
}

/** Reads until the connection has ended, in order or not. */
async function drain(connection: Connection<string>): Promise<void> {
  await Array.fromAsync(connection).catch(() => {});
  await connection.closed;
}
