import { checkOptions, describe } from "../../protocols/checks.ts";
import { type Address, webAddress } from "../address.ts";
import type { HttpHandler, HttpOptions, HttpServer } from "../http_types.ts";
import { checkCallback } from "../options.ts";
import type { Owner } from "../owner.ts";
import { checkListenOptions } from "./bind.ts";

export async function serveHttpFor(
  owner: Owner,
  uri: string | URL,
  handler: HttpHandler,
  options: HttpOptions = {},
): Promise<HttpServer> {
  const address = parseHttpUri(uri);
  checkCallback("the handler", handler);
  checkOptions(`listen on ${address.uri}`, options, ["tls", "reusePort"]);
  checkListenOptions(address, options);
  const { LiveHttpServer } = await import("./http_server.ts");
  return await LiveHttpServer.start(owner, address, handler, options);
}

function parseHttpUri(uri: string | URL): Address {
  const text = uri instanceof URL ? uri.href : uri;
  const url = typeof text === "string" && /^https?:\/\//i.test(text) ? URL.parse(text) : null;
  if (url !== null && url.href === `${url.origin}/`) {
    return webAddress(url.protocol === "https:" ? "https" : "http", url);
  }
  throw new TypeError(
    `Cannot serve HTTP on ${describe(text)}: it must be http:// or https:// with only a host and ` +
      `a port, as in "http://127.0.0.1:8000"`,
  );
}
