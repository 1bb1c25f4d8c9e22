import { type HttpHandler, type Socket, upgradeWebSocket } from "@troupe/actors";

const FILES = [
  ["/", "index.html", "text/html"],
  ["/chat.css", "chat.css", "text/css"],
  ["/chat.js", "chat.js", "text/javascript"],
];
const POLICY = "default-src 'self'; img-src data:; frame-ancestors 'none'";

/** Gives a handler that serves the page, and passes on the WebSockets that come in at `/chat`. */
export async function loadSite(onSocket: (socket: Socket) => void): Promise<HttpHandler> {
  const files = new Map<string, () => Response>();
  for (const [path, name, type] of FILES) {
    const body = await Deno.readTextFile(new URL(`page/${name}`, import.meta.url));
    const headers = { "content-type": `${type}; charset=utf-8`, "content-security-policy": POLICY };
    files.set(path, () => new Response(body, { headers }));
  }

  return (request) => {
    const path = URL.parse(request.url)?.pathname ?? "";
    if (path === "/chat") {
      const { socket, response } = upgradeWebSocket(request);
      onSocket(socket);
      return response;
    }
    const file = files.get(path);
    if (file === undefined) return new Response("Not found\n", { status: 404 });
    if (request.method === "GET" || request.method === "HEAD") return file();
    return new Response(null, { status: 405, headers: { allow: "GET, HEAD" } });
  };
}
