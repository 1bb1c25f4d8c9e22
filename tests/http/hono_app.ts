import { Actor, adopt, type Context, lines, type Ref, upgradeWebSocket } from "@troupe/actors";
import { Hono } from "hono";
import { cors } from "hono/cors";
import { setCookie } from "hono/cookie";
import { getConnInfo, upgradeWebSocket as honoWebSocket } from "hono/deno";
import { HTTPException } from "hono/http-exception";
import { streamSSE } from "hono/streaming";

/** An application of its own, on another core, that is sent whole requests. */
export class Notes extends Actor {
  static module = import.meta.url;
  readonly #notes = new Map<string, unknown>();
  readonly #app = new Hono().basePath("/notes")
    .put("/:id", async (c) => {
      this.#notes.set(c.req.param("id"), await c.req.json());
      setCookie(c, "a", "1");
      setCookie(c, "b", "2");
      return c.body(null, 204);
    })
    .post("/form", async (c) => c.text(await ((await c.req.parseBody()).file as File).text()))
    .get("/", (c) =>
      streamSSE(c, async (events) => {
        for (const data of this.#notes.keys()) await events.writeSSE({ data });
      }));

  fetch(request: Request) {
    return this.ctx.later(Promise.resolve(this.#app.fetch(request)));
  }
  get(id: string) {
    return this.#notes.get(id);
  }
}

export function appFor(notes: Ref<Notes>, io: Pick<Context, "adopt"> = { adopt }) {
  return new Hono()
    .use("/notes/*", cors())
    .use("/echo", async (c, next) => {
      await next();
      c.header("x-seen", "yes");
    })
    .all("/notes/*", (c) => notes.ask.fetch(c.req.raw))
    .get("/read/:id", async (c) => {
      const note = await notes.ask.get(c.req.param("id"));
      if (note === undefined) throw new HTTPException(404, { message: "No such note" });
      return c.json(note);
    })
    .get("/peer", (c) => c.text(`${getConnInfo(c).remote.address}`))
    .get("/echo", (c) => {
      const { socket, response } = upgradeWebSocket(c.req.raw);
      io.adopt(socket, { protocol: lines(), onMessage: (line, peer) => peer.send(line) });
      return response;
    })
    .get("/own", honoWebSocket(() => ({ onMessage: ({ data }, peer) => peer.send(`${data}`) })));
}

export class Site extends Actor {
  static module = import.meta.url;

  async open(notes: Ref<Notes>) {
    const app = appFor(notes, this.ctx);
    return (await this.ctx.serveHttp("http://127.0.0.1:0", app.fetch)).address.uri;
  }
}
