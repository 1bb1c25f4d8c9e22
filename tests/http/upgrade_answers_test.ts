import { assertEquals } from "@std/assert";
import { Buffer } from "node:buffer";
import {
  adopt,
  connect,
  type Connection,
  raw,
  type Socket,
  upgradeWebSocket,
} from "@troupe/actors";
import { serveHttpFor } from "../../io/openers.ts";
import { ask, closeEvents, echo, MIB, protocol, SerialOwner } from "../io/helpers.ts";
import { BINARY, CLOSE, frameOf, RawPeer, TEXT } from "./raw_peer.ts";
import { ANY } from "./helpers.ts";
import { startUpgrading } from "./websocket_server.ts";

type Handler = (request: Request) => Response | Promise<Response>;

const servers = {
  "Deno.serve"(handler: Handler) {
    const onError = () => new Response(null, { status: 500 });
    const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {}, onError }, handler);
    return Object.assign(server, { uri: `ws://127.0.0.1:${server.addr.port}` });
  },
  async serveHttp(handler: Handler) {
    const server = await serveHttpFor(new SerialOwner(), ANY, handler);
    return Object.assign(server, { uri: server.address.uri.replace("http", "ws") });
  },
};

const answers: Record<string, [(response: Response) => Response | Promise<Response>, number]> = {
  "throws": [() => {
    throw new Error("full");
  }, 500],
  "rejects": [({ status }) => Promise.reject(new Error(`not ${status}`)), 500],
  "forgets": [() => undefined as never, 500],
  "refuses": [() => new Response("Full", { status: 403 }), 403],
  "redirects": [() => Promise.resolve(Response.redirect("http://a.test/")), 302],
  "agrees": [(response) => response, 101],
  "agrees-later": [(response) => Promise.resolve(response), 101],
  "copies": [(response) => new Response(response.body, response), 101],
};

for (const [name, serve] of Object.entries(servers)) {
  Deno.test(`after upgradeWebSocket, a handler of ${name} can still give any answer`, async () => {
    const closes = closeEvents();
    await using server = await serve((request) => {
      const { socket, response } = upgradeWebSocket(request);
      adopt(socket, { protocol, onMessage: echo, onClose: closes.push });
      return answers[new URL(request.url).pathname.slice(1)][0](response);
    });
    for (const [path, [, status]] of Object.entries(answers)) {
      if (status === 101) {
        await using client = await connect(`${server.uri}/${path}`, { protocol });
        assertEquals(await ask(client, path), path);
      } else {
        using peer = await RawPeer.upgrade(`${server.uri}/${path}`);
        assertEquals(peer.status, status, path);
      }
      assertEquals((await closes.next()).kind, status === 101 ? "peer" : "error", path);
    }
  });

  Deno.test(`a handler of ${name} can wait for its socket to say why not, and close`, async () => {
    const farewell = async (socket: Socket, size: number) => {
      const connection = adopt(socket, { protocol, onMessage() {} });
      connection.send("x".repeat(size));
      await connection.ready();
      connection.send("full");
      return await connection.close({ code: 4003 });
    };
    const closes = closeEvents();
    await using server = await serve(async (request) => {
      const { socket, response } = upgradeWebSocket(request);
      closes.push(await farewell(socket, Number(request.headers.get("size"))));
      return response;
    });
    for (const size of [0, 2 * MIB]) {
      const client = await connect(server.uri, { protocol, headers: { size: `${size}` } });
      assertEquals(await Array.fromAsync(client), ["x".repeat(size), "full"]);
      assertEquals([(await client.closed).code, await closes.next()], [4003, {
        kind: "local",
        unsent: 0,
      }]);
    }
  });
}

Deno.test("a reply that Deno drops, because the peer's close came with its message, is counted", async () => {
  for (const opcode of [TEXT, BINARY]) {
    let taken = false;
    await using server = await startUpgrading({
      protocol: opcode === TEXT ? protocol : raw() as never,
      onMessage: (message, connection: Connection<string>) =>
        void (taken = connection.send(message)),
    });
    using peer = await RawPeer.upgrade(server.uri);
    await peer.send(opcode, "first");
    await peer.frame();
    await peer.write(
      Buffer.concat([frameOf(opcode, "last"), frameOf(CLOSE, Uint8Array.of(3, 232))]),
    );
    const arrived = (await peer.frame()).opcode === opcode;
    const { unsent, code } = await server.closes.next();
    assertEquals([unsent > 0, code], [taken && !arrived, 1000]);
  }
});
