import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";

/** What is done to the connection that carries a chosen request. Its client sees it close. */
type Fault = "lose request" | "lose answer" | "delay request";

/** A way to a server that can be cut, and can lose one request or its answer. */
export async function startProxy(server: { port: number; url: string }) {
  const sockets = new Set<Socket>();
  let cut = false;
  let target = server;
  let trap: { key: string; fault: Fault; sprung(deliver: () => Promise<void>): void } | undefined;
  const listener = createServer({ noDelay: true }, (near) => {
    const far = connect({ host: "127.0.0.1", port: target.port, noDelay: true });
    let linked = true;
    for (const [from, to] of [[near, far], [far, near]]) {
      sockets.add(from.on("error", () => {}).on("close", () => linked && !cut && to.destroy()));
    }
    far.on("data", (bytes) => linked && !cut && near.write(bytes));
    near.on("data", async (bytes) => {
      if (cut) return;
      // Only a commit has its key as it is. Reads have it in hex.
      if (trap === undefined || !bytes.includes(trap.key)) return far.write(bytes);
      const { fault, sprung } = trap;
      const deliver = async () => {
        far.end(bytes);
        await once(far, "close");
      };
      trap = undefined;
      linked = false;
      if (fault === "lose request") far.destroy();
      if (fault === "lose answer") await deliver();
      sprung(deliver);
      // After whatever the test does on hearing of it.
      queueMicrotask(() => near.destroy());
    });
  });
  await once(listener.listen(0, "127.0.0.1"), "listening");
  const { port } = listener.address() as AddressInfo;
  const hangUp = () => sockets.forEach((socket) => socket.destroy());
  return {
    url: server.url.replace(`:${server.port}/`, `:${port}/`),
    /** It swallows all bytes, and closes nothing. */
    cut: () => cut = true,
    mend() {
      hangUp();
      cut = false;
    },
    /** Leads to another server from now on, as an address does after a failover. */
    redirect(to: typeof server) {
      target = to;
      hangUp();
    },
    /** Ends the cut for new connections, and leaves the server's side of the old ones open. */
    reopen: () => cut = false,
    /** Strikes the next commit of a key. Gives what sends a delayed request on. */
    strike: (key: string, fault: Fault) =>
      new Promise<() => Promise<void>>((sprung) => trap = { key, fault, sprung }),
    async [Symbol.asyncDispose]() {
      hangUp();
      await once(listener.close(), "close");
    },
  };
}
