// Run this first on a new Deno. Each test tries one use of its private API, and is named for what
// Troupe loses if that no longer works.

import { assert, assertEquals } from "@std/assert";
import { AsyncLocalStorage } from "node:async_hooks";
import { gzipSync } from "node:zlib";
import { joinContext, requestContext, withoutContext } from "../../io/internals/async_context.ts";
import { closerOfNewestServer, slotOf } from "../../io/internals/core.ts";
import {
  hasSignal,
  headersOf,
  hideUpgrade,
  servedRequestOf,
  signalGetterKey,
  staticBodyOf,
  streamOf,
} from "../../io/internals/fetch.ts";
import { WebSocketControls } from "../../io/internals/websocket.ts";
import { PING, RawPeer, TEXT } from "../http/raw_peer.ts";
import { Events } from "./helpers.ts";

/** What is missing often shows as an event that never comes. */
function lost(what: string, test: () => unknown) {
  Deno.test(`if this fails, ${what}`, async () => {
    const late = Promise.withResolvers();
    const timer = setTimeout(() => late.reject(new Error(`With this Deno, ${what}`)), 10_000);
    await Promise.race([test(), late.promise]).finally(() => clearTimeout(timer));
  });
}

function serve(handler: Deno.ServeHandler) {
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, handler);
  return Object.assign(server, { uri: `http://127.0.0.1:${server.addr.port}` });
}

/** One of Deno's WebSockets, and its peer. `onOpen` runs inside the event. */
async function webSocket(onOpen?: (controls: WebSocketControls, socket: WebSocket) => void) {
  const stack = new AsyncDisposableStack();
  const opened = Promise.withResolvers<WebSocketControls>();
  const server = stack.use(serve((request) => {
    const { socket, response } = Deno.upgradeWebSocket(request);
    socket.onopen = () => {
      const controls = new WebSocketControls(socket);
      onOpen?.(controls, socket);
      opened.resolve(controls);
    };
    return response;
  }));
  const peer = stack.use(await RawPeer.upgrade(server.uri));
  return Object.assign(stack, { peer, controls: await opened.promise });
}

lost(
  "callbacks outside actors are slower, and an HTTP handler is not in its request's span",
  () => {
    const store = new AsyncLocalStorage<string>();
    const context = store.run("span", requestContext);
    const seen = store.run("other", () =>
      withoutContext(() => {
        const before = store.getStore();
        joinContext(context);
        return [before, store.getStore()];
      }));
    assertEquals(seen, [undefined, "span"]);
  },
);

lost("an HTTP server that closes takes its WebSockets along", async () => {
  const server = serve((request) => {
    const { socket, response } = Deno.upgradeWebSocket(request);
    socket.onmessage = ({ data }) => socket.send(data);
    return response;
  });
  const sever = closerOfNewestServer()!;
  using peer = await RawPeer.upgrade(server.uri);
  sever();
  await server.finished;
  await peer.send(TEXT, "alive");
  assertEquals(`${(await peer.frame()).payload}`, "alive");
});

lost("every body streams, without a length", () => {
  const [response, request] = [
    new Response("a"),
    new Request("http://a.test", { method: "PUT", body: "b" }),
  ];
  assertEquals([staticBodyOf(response)?.body, staticBodyOf(request)?.body], ["a", "b"]);
  staticBodyOf(request)!.consumed = true;
  assertEquals([request.bodyUsed, streamOf(response)], [true, undefined]);
});

lost("a compressed reply from fetch is passed on corrupted", async () => {
  const headers = { "content-encoding": "gzip" };
  await using server = serve(() => new Response(new Uint8Array(gzipSync("a")), { headers }));
  const response = await fetch(server.uri);
  assertEquals([headersOf(response).has("content-encoding"), await response.text()], [false, "a"]);
});

lost(
  "every request that is sent has its signal watched, and fetch ignores a received one's",
  () => {
    const request = new Request("http://a.test");
    assertEquals([hasSignal(request), request.signal.aborted, hasSignal(request)], [
      false,
      false,
      true,
    ]);
    Object.defineProperty(request, signalGetterKey(), { value: AbortSignal.abort() });
    assert(new Request(request).signal.aborted);
  },
);

lost(
  "an upgraded socket has no remoteAddress, and nobody learns that a request was answered",
  async () => {
    const seen = new Events<unknown>();
    await using server = serve((request, info) => {
      const served = servedRequestOf(request);
      seen.push([served?.remoteAddr, served?.completed === info.completed]);
      seen.push([info.remoteAddr, true]);
      return new Response(null);
    });
    await (await fetch(server.uri)).text();
    assertEquals(await seen.next(), await seen.next());
    assertEquals(servedRequestOf(new Request(server.uri)), null);
  },
);

lost("Deno.serve shuts down if a handler uses an upgrade's response, and then fails", async () => {
  const server = serve((request) => {
    Deno.upgradeWebSocket(request);
    hideUpgrade(servedRequestOf(request)!);
    return new Response(null, { status: 403 });
  });
  const sever = closerOfNewestServer()!;
  for (const _ of [1, 2]) {
    using peer = await RawPeer.upgrade(server.uri);
    assertEquals(peer.status, 403);
  }
  sever();
});

lost("a WebSocket's reading never pauses, or loses what is sent just then", async () => {
  const heard = new Events<string>();
  await using ends = await webSocket((controls, socket) => {
    socket.onmessage = ({ data }) => {
      heard.push(data);
      if (data !== "pause") return;
      // As another connection's handler may have been queued.
      queueMicrotask(() => controls.send("first"));
      const paused = controls.pause();
      setTimeout(() => controls.send(`paused: ${paused}`), 20);
    };
  });
  await ends.peer.send(TEXT, "pause");
  await ends.peer.send(TEXT, "more");
  assertEquals(`${(await ends.peer.frame()).payload}`, "first");
  assertEquals([`${(await ends.peer.frame()).payload}`, heard.all], ["paused: true", ["pause"]]);
  ends.controls.resume();
  assertEquals([await heard.next(), await heard.next()], ["pause", "more"]);
});

lost("a WebSocket client sends no pings", async () => {
  await using ends = await webSocket((controls) => controls.pingWithin(0.1));
  assertEquals((await ends.peer.frame()).opcode, PING);
});

lost("a WebSocket client adds 3000 to close codes of the standard's own", async () => {
  const codes = new Events<number>();
  await using server = serve((request) => {
    const { socket, response } = Deno.upgradeWebSocket(request);
    socket.onclose = ({ code }) => codes.push(code);
    return response;
  });
  const client = new WebSocket(server.uri);
  client.onopen = () => new WebSocketControls(client).sendClose({ code: 1009, reason: "" });
  assertEquals(await codes.next(), 1009);
});

lost("a WebSocket waits for ever for its peer's close frame", async () => {
  await using ends = await webSocket();
  ends.controls.sendClose({ code: 1000, reason: "" });
  assertEquals(await ends.peer.closeCode(), 1000);
  ends.controls.release();
  ends.controls.send("nowhere");
  assertEquals(ends.controls.isOpen, false);
  await ends.peer.ended();
});

lost("a text message of over 512 MiB ends the process", async () => {
  const caught = Promise.withResolvers();
  await using _ = await webSocket((controls, socket) => {
    // Stands in for the reading of such a text.
    const readLoop = slotOf(WebSocket.prototype, "[[eventLoop]]");
    Object.assign(socket, { [readLoop]: () => Promise.reject("too long") });
    controls.catchReadErrors((error) => {
      controls.release();
      caught.resolve(error);
    });
  });
  assertEquals(await caught.promise, "too long");
});
