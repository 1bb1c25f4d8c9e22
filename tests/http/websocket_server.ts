import { assertEquals } from "@std/assert";
import { connect, type ServeOptions, upgradeWebSocket } from "@troupe/actors";
import { serveFor, serveHttpFor } from "../../io/openers.ts";
import { adoptFor } from "../../io/owned.ts";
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

/** The same through an HTTP handler, where the WebSocket is Deno's. */
export async function startUpgrading(options: Partial<ServeOptions<string>> = {}) {
  const owner = new SerialOwner();
  const closes = closeEvents();
  const { keepAlive, subprotocols, ...rest } = options;
  const server = await serveHttpFor(owner, "http://127.0.0.1:0", (request) => {
    const { socket, response } = upgradeWebSocket(request, { keepAlive, subprotocols });
    adoptFor(owner, socket, { protocol, onMessage: echo, onClose: closes.push, ...rest });
    return response;
  });
  const uri = server.address.uri.replace("http", "ws");
  return { uri, closes, [Symbol.asyncDispose]: () => owner.stop() };
}

/** Makes a test for each of the two kinds of server. */
export function testBoth(name: string, test: (begin: typeof startUpgrading) => Promise<void>) {
  Deno.test(`${name} (serve)`, () => test(start as never));
  Deno.test(`${name} (upgradeWebSocket)`, () => test(startUpgrading));
}

export async function assertStillServes(uri: string) {
  await using client = await connect(uri, { protocol });
  assertEquals(await ask(client, "ok"), "ok");
}
