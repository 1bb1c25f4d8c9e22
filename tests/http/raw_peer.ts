import { Buffer } from "node:buffer";
import { rawWrite } from "../io/helpers.ts";

export const TEXT = 1, BINARY = 2, CLOSE = 8, PING = 9;

/** A client of HTTP and WebSocket that shows every byte, and reads only when told to. */
export class RawPeer implements Disposable {
  #input = Buffer.alloc(0);

  static async connect(uri: string) {
    const { hostname, port } = new URL(uri);
    return new RawPeer(await Deno.connect({ hostname, port: Number(port) }));
  }

  /** Asks for a WebSocket, and notes the `status` of the answer. */
  static async upgrade(uri: string, headers: Record<string, string> = {}) {
    const peer = await RawPeer.connect(uri);
    await peer.write(upgradeRequest(uri, headers));
    const head = await peer.head();
    return Object.assign(peer, { status: Number(head.split(" ")[1]), answer: head });
  }

  constructor(readonly conn: Deno.TcpConn) {}

  write(data: string | Uint8Array) {
    return rawWrite(this.conn, Buffer.from(data));
  }

  /** The start line and headers of the next response. */
  async head() {
    while (!this.#input.includes("\r\n\r\n")) await this.#fill();
    return (await this.take(this.#input.indexOf("\r\n\r\n") + 4)).toString();
  }

  async take(count: number) {
    while (this.#input.length < count) await this.#fill(count - this.#input.length);
    const taken = this.#input.subarray(0, count);
    this.#input = this.#input.subarray(count);
    return taken;
  }

  send(opcode: number, payload: string | Uint8Array, final = true) {
    return this.write(frameOf(opcode, payload, final));
  }

  async frame() {
    const [first, size] = await this.take(2);
    const length = size < 126
      ? size
      : size === 126
      ? (await this.take(2)).readUInt16BE()
      : Number((await this.take(8)).readBigUInt64BE());
    return { opcode: first & 15, payload: await this.take(length) };
  }

  /** Skips to the close frame, and gives its code. */
  async closeCode() {
    for (;;) {
      const { opcode, payload } = await this.frame();
      if (opcode === CLOSE) return payload.readUInt16BE();
    }
  }

  /** Resolves when the server has let go of the connection. */
  async ended() {
    while (await this.conn.read(new Uint8Array(65_536)).catch(() => null) !== null);
  }

  async #fill(wanted = 0) {
    const chunk = Buffer.allocUnsafe(Math.max(wanted, 65_536));
    const count = await this.conn.read(chunk);
    if (count === null) throw new Error("The server closed the connection");
    this.#input = Buffer.concat([this.#input, chunk.subarray(0, count)]);
  }

  [Symbol.dispose]() {
    this.conn[Symbol.dispose]();
  }
}

export function upgradeRequest(uri: string, headers: Record<string, string> = {}) {
  const { host, pathname, search } = new URL(uri);
  const lines = Object.entries({
    "Host": host,
    "Connection": "keep-alive, Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": btoa("sixteen bytes ok"),
    ...headers,
  }).map(([name, value]) => `${name}: ${value}\r\n`);
  return `GET ${pathname}${search} HTTP/1.1\r\n${lines.join("")}\r\n`;
}

/** A client's frame. Its mask is all zeros, and so changes nothing. */
export function frameOf(opcode: number, payload: string | Uint8Array, final = true) {
  const bytes = Buffer.from(payload);
  return Buffer.concat([frameHead(opcode, bytes.length, final), bytes]);
}

export function frameHead(opcode: number, length: number, final = true) {
  const extra = length < 126 ? 0 : length < 65_536 ? 2 : 8;
  const head = Buffer.alloc(2 + extra + 4);
  head[0] = (final ? 0x80 : 0) | opcode;
  head[1] = 0x80 | (extra === 0 ? length : extra === 2 ? 126 : 127);
  if (extra === 2) head.writeUInt16BE(length, 2);
  if (extra === 8) head.writeBigUInt64BE(BigInt(length), 2);
  return head;
}
