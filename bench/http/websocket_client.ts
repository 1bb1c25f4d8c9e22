import { Buffer } from "node:buffer";
import { Client } from "../io/load.ts";

const MESSAGE_SIZE = 64;

/**
 * A WebSocket client that writes ready-made frames. Deno's own costs as much as the server, and
 * would hide the difference between two of those.
 */
export async function openWebSocket(port: number, id: number, inFlight: number): Promise<Client> {
  const conn = await Deno.connect({ hostname: "127.0.0.1", port });
  conn.setNoDelay(true);
  await conn.write(Buffer.from(
    `GET / HTTP/1.1\r\nHost: 127.0.0.1:${port}\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n` +
      `Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ${btoa("sixteen bytes ok")}\r\n\r\n`,
  ));
  const head = Buffer.alloc(1024);
  for (let at = 0; !head.includes("\r\n\r\n");) {
    const count = await conn.read(head.subarray(at));
    if (count === null) throw new Error("The server closed the connection");
    at += count;
  }
  if (!head.includes(" 101 ")) throw new Error(`The upgrade was refused: ${head}`);
  const texts = Array.from(
    { length: inFlight },
    (_, i) => Buffer.from(`client ${id} message ${i} `.padEnd(MESSAGE_SIZE, ".")),
  );
  const frames = (...header: number[]): Buffer =>
    Buffer.concat(texts.flatMap((text) => [Buffer.from(header), text]));
  // A client must mask its text, and a mask of zeros changes nothing.
  const masked = frames(0x81, 0x80 | MESSAGE_SIZE, 0, 0, 0, 0);
  return new Client(conn, masked, frames(0x81, MESSAGE_SIZE));
}
