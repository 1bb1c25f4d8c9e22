import { assertEquals } from "@std/assert";
import { connect, type ServeOptions } from "@troupe/actors";
import { serveFor } from "../../io/owned.ts";
import { ask, closeEvents, echo, protocol, SerialOwner } from "../io/helpers.ts";

export const ANY = "ws://127.0.0.1:0";

/** An echo of lines, unless `options` say otherwise, with its closes and warnings kept. */
export async function start(options: Partial<ServeOptions<string>> = {}, uri = ANY) {
  const owner = new SerialOwner();
  const closes = closeEvents();
  const all = { protocol, onMessage: echo, onClose: closes.push, ...options };
  const server = await serveFor(owner, uri, all);
  return Object.assign(server, { uri: server.address.uri, closes, warnings: owner.warnings });
}

export async function assertStillServes(uri: string) {
  await using client = await connect(uri, { protocol });
  assertEquals(await ask(client, "ok"), "ok");
}
