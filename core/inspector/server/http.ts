import { Buffer } from "node:buffer";
import { randomBytes, timingSafeEqual } from "node:crypto";
import { canonicalIp, reachable, unbracketed } from "../../../io/address.ts";
import { ASSETS } from "../page/assets.ts";
import type { Ending, EntityChoice, Order, View, ViewRequest } from "../view.ts";

const TOKEN_BYTES = 16;
const LOOPBACK = ["localhost", "127.0.0.1", "[::1]"];
const ORDERS: readonly Order[] = ["spawned", "mailbox", "restarts"];
const LONGEST_SEARCH = 200;

const HEADERS = {
  "cache-control": "no-store",
  "content-security-policy": [
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    // The browser then refuses to make markup of any string.
    "require-trusted-types-for 'script'",
  ].join("; "),
  "cross-origin-resource-policy": "same-origin",
  "referrer-policy": "no-referrer",
  "x-content-type-options": "nosniff",
};

interface PageServer {
  readonly url: string;
  /** Tells the open pages, and resolves when they have it. */
  announce(ending: Ending): Promise<void>;
  close(): Promise<void>;
}

/** Serves the page and its views under a random path. `host` is spelt as in a URL. */
export function servePage(
  { host, port }: { readonly host: string; readonly port: number },
  view: (request: ViewRequest) => Promise<View>,
): PageServer {
  const token = randomBytes(TOKEN_BYTES).toString("hex");
  const hostname = unbracketed(host);
  const abort = new AbortController();
  const sockets = new Set<WebSocket>();
  const options = { hostname, port, signal: abort.signal, onListen() {} };
  const server = Deno.serve(options, async (request) => {
    dropSpan();
    const refusal = refusalOf(request, host, token);
    if (refusal !== undefined) return refusal;
    const { pathname, searchParams } = new URL(request.url);
    const path = pathname.slice(1 + token.length);
    if (path === "") return respond(308, "", "text/plain", { location: `${token}/` });
    if (path === "/view") {
      return respond(200, JSON.stringify(await view(parseQuery(searchParams))), "application/json");
    }
    // Not a long poll, since a browser makes only six requests of one server at a time.
    if (path === "/ending") return upgrade(request, sockets);
    const asset = ASSETS.get(path);
    return asset ? respond(200, asset.text, asset.type) : respond(404, "There is no such file");
  });
  const ip = reachable(hostname);
  return {
    url: `http://${ip.includes(":") ? `[${ip}]` : ip}:${server.addr.port}/${token}/`,
    async announce(ending: Ending): Promise<void> {
      await Promise.all([...sockets].map((socket) => {
        socket.send(JSON.stringify(ending));
        socket.close();
        return new Promise((resolve) => socket.addEventListener("close", resolve));
      }));
    },
    close(): Promise<void> {
      abort.abort();
      return server.finished;
    },
  };
}

/** The socket is among `sockets` while it is open. */
function upgrade(request: Request, sockets: Set<WebSocket>): Response {
  try {
    const { response, socket } = Deno.upgradeWebSocket(request);
    socket.onopen = () => sockets.add(socket);
    socket.onclose = () => sockets.delete(socket);
    return response;
  } catch {
    return respond(400, "Refused: this path takes only a WebSocket");
  }
}

/** Under `OTEL_DENO`, a request's span has its URL, and so the token. One that never ends stays here. */
function dropSpan(): void {
  const contexts = Reflect.get(Deno, "telemetry")?.contextManager as
    | { active(): { getValue(key: symbol): { end(): void } | undefined } }
    | undefined;
  const span = contexts?.active().getValue(Symbol.for("OpenTelemetry Context Key SPAN"));
  if (span !== undefined) span.end = () => {};
}

function refusalOf(
  { headers, method, url }: Request,
  bound: string,
  token: string,
): Response | undefined {
  const host = URL.parse(`http://${headers.get("host") ?? ""}`);
  if (host === null || host.href !== `http://${host.host}/` || !isOwnHost(host.hostname, bound)) {
    return respond(403, "Refused: the Host is not this inspector's");
  }
  const origin = headers.get("origin");
  if (origin !== null && origin !== host.origin) {
    return respond(403, "Refused: the request comes from another origin");
  }
  const given = Buffer.from(URL.parse(url)?.pathname.split("/")[1] ?? "");
  if (given.length !== token.length || !timingSafeEqual(given, Buffer.from(token))) {
    return respond(403, "Refused: open the inspector's whole URL, which holds its token");
  }
  if (method === "GET" || method === "HEAD") return undefined;
  return respond(405, "Refused: the inspector only reads", "text/plain", { allow: "GET, HEAD" });
}

/** Another site can point a name of its own at this machine. The port is free, for tunnels. */
function isOwnHost(host: string, bound: string): boolean {
  if (host === bound || LOOPBACK.includes(host)) return true;
  return (bound === "0.0.0.0" || bound === "[::]") && canonicalIp(unbracketed(host)) !== undefined;
}

/**
 * Takes `since`, `entitiesSince`, `search`, `order`, and any number of `show=ID:COUNT`, `open=ID:BOOLEAN`,
 * `status=ID:STATUS` and `key=ID:KEY`.
 */
function parseQuery(query: URLSearchParams): ViewRequest {
  const shown = query.getAll("show").flatMap((entry) => {
    const [, id, count] = /^([\d.]*):(\d+)$/.exec(entry) ?? [];
    return id === undefined ? [] : [[id, Number(count)]];
  });
  const choices: Record<string, EntityChoice> = {};
  for (const field of ["open", "status", "key"]) {
    for (const entry of query.getAll(field)) {
      const [, id, text] = /^(\d+):(.+)$/s.exec(entry) ?? [];
      if (id) choices[id] = { ...choices[id], [field]: field === "open" ? text === "true" : text };
    }
  }
  return {
    choices,
    entitiesSince: Number(query.get("entitiesSince")) || 0,
    since: Number(query.get("since")) || 0,
    search: (query.get("search") ?? "").trim().slice(0, LONGEST_SEARCH),
    order: ORDERS.find((order) => order === query.get("order")) ?? "spawned",
    shown: Object.fromEntries(shown),
  };
}

function respond(status: number, text: string, type = "text/plain", headers = {}): Response {
  return new Response(text, {
    status,
    headers: { ...HEADERS, "content-type": `${type}; charset=utf-8`, ...headers },
  });
}
