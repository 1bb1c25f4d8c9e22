import { assertEquals } from "@std/assert";
import { Buffer } from "node:buffer";
import config from "../../deno.json" with { type: "json" };
import { rawWrite } from "../io/helpers.ts";

/** What a task passes to Deno, so that a test has the task's permissions and can signal it. */
export function taskArgs(task: string, ...args: string[]): string[] {
  return [...(config.tasks as Record<string, string>)[task].split(" ").slice(1), ...args];
}

/** A peer that knows only bytes. A string stands for one byte per character. */
export class PlainClient {
  static dial(uri: string) {
    const { hostname, port } = new URL(uri);
    return Deno.connect({ hostname, port: Number(port) });
  }

  constructor(readonly conn: Deno.Conn) {}

  write(bytes: Uint8Array | string) {
    return rawWrite(this.conn, typeof bytes === "string" ? Buffer.from(bytes, "latin1") : bytes);
  }

  async expect(bytes: Buffer | string) {
    const received = Buffer.alloc(bytes.length);
    let at = 0;
    while (at < bytes.length) {
      const count = await this.conn.read(received.subarray(at));
      if (count === null) break;
      at += count;
    }
    assertEquals(received.toString("latin1", 0, at), bytes.toString("latin1"));
  }

  async expectEnd() {
    assertEquals(await this.conn.read(new Uint8Array(1)), null);
  }

  [Symbol.dispose]() {
    this.conn.close();
  }
}
