import { Buffer } from "node:buffer";

const LINE_SIZE = 64;

/** A connection that sends a batch of messages, and checks every byte that comes back. */
export class Client {
  readonly #conn: Deno.TcpConn;
  readonly #batch: Buffer;
  readonly #expected: Buffer;
  readonly #reply: Buffer;

  /** For an echo of lines. */
  static async open(port: number, id: number, inFlight: number): Promise<Client> {
    const conn = await Deno.connect({ hostname: "127.0.0.1", port });
    conn.setNoDelay(true);
    const line = (_: unknown, i: number) =>
      `${`client ${id} line ${i} `.padEnd(LINE_SIZE - 1, ".")}\n`;
    return new Client(conn, Buffer.from(Array.from({ length: inFlight }, line).join("")));
  }

  constructor(conn: Deno.TcpConn, batch: Buffer, expected = batch) {
    this.#conn = conn;
    this.#batch = batch;
    this.#expected = expected;
    this.#reply = Buffer.alloc(expected.length);
  }

  async roundTrip(): Promise<void> {
    const batch = this.#batch, reply = this.#reply;
    for (let at = 0; at < batch.length;) at += await this.#conn.write(from(batch, at));
    reply.fill(0);
    for (let at = 0; at < reply.length;) {
      const count = await this.#conn.read(from(reply, at));
      if (count === null) throw new Error("The server closed the connection");
      at += count;
    }
    if (!reply.equals(this.#expected)) throw new Error(`The echo differs: ${reply}`);
  }

  close(): void {
    this.#conn.close();
  }
}

function from(bytes: Uint8Array, offset: number): Uint8Array {
  return offset === 0 ? bytes : bytes.subarray(offset);
}

/** Keeps every client busy for a while, and gives their round trips per second. */
export async function drive(clients: Client[], milliseconds: number): Promise<number> {
  let running = true;
  let trips = 0;
  setTimeout(() => running = false, milliseconds);
  const start = performance.now();
  await Promise.all(clients.map(async (client) => {
    for (; running; trips++) await client.roundTrip();
  }));
  return trips / (performance.now() - start) * 1000;
}
