import { assertEquals } from "@std/assert";
import { WebSocketControls } from "../../io/transport/websocket_controls.ts";
import { RawPeer, TEXT } from "./raw_peer.ts";

Deno.test("what is sent in the moment that a WebSocket's reading is paused arrives", async () => {
  const address = { hostname: "127.0.0.1", port: 0, onListen() {} };
  await using server = Deno.serve(address, (request) => {
    const { socket, response } = Deno.upgradeWebSocket(request);
    const controls = new WebSocketControls(socket);
    socket.onmessage = () => {
      // As another connection's handler may have been queued.
      queueMicrotask(() => controls.send("first"));
      const paused = controls.pause();
      setTimeout(() => {
        controls.send(`paused: ${paused}`);
        controls.resume();
      });
    };
    return response;
  });
  using peer = await RawPeer.upgrade(`ws://127.0.0.1:${server.addr.port}`);
  await peer.send(TEXT, "");
  assertEquals(`${(await peer.frame()).payload}`, "first");
  assertEquals(`${(await peer.frame()).payload}`, "paused: true");
});
