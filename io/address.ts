import { fileURLToPath, pathToFileURL } from "node:url";
import { describe } from "../protocols/checks.ts";

/** How bytes travel. `"stcp"` is TCP with TLS. */
export type Transport =
  | "tcp"
  | "stcp"
  | "udp"
  | "unix"
  | "file"
  | "ws"
  | "wss"
  | "http"
  | "https";

/** One end of a connection. It is plain data, so it can be sent in a message. */
export interface Address {
  /** The transport that it belongs to. */
  readonly transport: Transport;
  /** The IP address, without brackets, and with any `%zone`. Empty for `unix` and `file`. */
  readonly hostname: string;
  /** The port. 0 for `unix` and `file`, and for the local end of a WebSocket client. */
  readonly port: number;
  /**
   * The path for `unix` and `file`. For `ws` and `wss`, the path and query, which are empty for a
   * bare `/`.
   */
  readonly path: string;
  /** All of it as a URI that `connect` takes, such as `"tcp://[::1]:4000"`. */
  readonly uri: string;
}

export function netAddress(
  transport: Transport,
  hostname: string,
  port: number,
  path = "",
): Address {
  const host = hostname.includes(":") ? `[${hostname.replace("%", "%25")}]` : hostname;
  return { transport, hostname, port, path, uri: `${transport}://${host}:${port}${path}` };
}

export function isWebSocket({ transport }: Address): boolean {
  return transport === "ws" || transport === "wss";
}

/** Whether the transport has TLS from the start. */
export function isEncrypted(transport: Transport): boolean {
  return transport === "stcp" || transport === "wss" || transport === "https";
}

/** A URL's host as an `Address` spells it. */
export function unbracketed(host: string): string {
  return host.replace(/^\[|\]$/g, "");
}

/** The address of a URL of HTTP or WebSocket, whose port may be left out. */
export function webAddress(transport: Transport, url: URL): Address {
  const port = Number(url.port || (isEncrypted(transport) ? 443 : 80));
  const path = url.pathname + url.search;
  return netAddress(transport, unbracketed(url.hostname), port, path === "/" ? "" : path);
}

export function pathAddress(transport: "unix" | "file", path: string): Address {
  const uri = transport === "file"
    ? pathToFileURL(path).href
    : `unix://${path.split("/").map(encodeURIComponent).join("/")}`;
  return { transport, hostname: "", port: 0, path, uri };
}

export function addressOf(transport: Transport, addr: Deno.Addr): Address {
  if ("hostname" in addr) return netAddress(transport, addr.hostname, addr.port);
  return pathAddress("unix", ("path" in addr && addr.path) || "");
}

/**
 * The one spelling of an IP address: without a zone, and as IPv4 if it is that in IPv6's form.
 * `undefined` for a host name.
 */
export function canonicalIp(hostname: string): string | undefined {
  if (!hostname.includes(":")) {
    return /^[\d.]+$/.test(hostname) ? URL.parse(`http://${hostname}`)?.hostname : undefined;
  }
  const ip = URL.parse(`http://[${hostname.split("%")[0]}]`)?.hostname.slice(1, -1);
  const mapped = ip?.match(/^::ffff:(\w+):(\w+)$/)?.slice(1).map((group) => parseInt(group, 16));
  return mapped?.flatMap((group) => [group >> 8, group & 0xff]).join(".") ?? ip;
}

/** As a destination, the address that stands for all of this machine's means its loopback. */
export function reachable(ip: string): string {
  const canonical = canonicalIp(ip);
  return canonical === "::" ? "::1" : canonical === "0.0.0.0" ? "127.0.0.1" : ip;
}

/**
 * The same for every address of one datagram peer. It runs for each datagram, so the host must be
 * spelt already as the system or `canonicalIp` does.
 */
export function peerKey({ hostname, port, uri }: Address): string {
  return hostname === "" ? uri : `${hostname.replace(/^::ffff:(?=\d+\.)|%.*/, "")} ${port}`;
}

/** @param action What a failure's message says could not be done, such as "connect to". */
export function parseUri(action: string, uri: string | URL): Address {
  const text = uri instanceof URL ? uri.href : uri;
  const bad = (why: string) => new TypeError(`Cannot ${action} ${describe(text)}: ${why}`);
  const [, name, rest] = (typeof text === "string" && /^(\w+):\/\/(.*)$/s.exec(text)) || [];
  if (name === undefined) {
    throw bad('it is not a URI; write one such as "tcp://127.0.0.1:4000" or "file:///var/log/x"');
  }
  const scheme = name.toLowerCase();
  switch (scheme) {
    case "tcp":
    case "stcp":
    case "tls":
    case "udp": {
      // URL refuses a zone. RFC 6874 writes its % as %25, and tools print it bare.
      const [, before = text, zone, after = ""] =
        /^(.*\[[^%]+)%(?:25(?!]))?([\w.~-]+)(].*)$/s.exec(text) ?? [];
      const url = URL.parse(before + after);
      if (url === null || url.hostname === "" || url.port === "") {
        throw bad(
          `it needs a host and a port from 0 to 65535, as in "${scheme}://127.0.0.1:4000" or ` +
            `"${scheme}://[::1]:4000"`,
        );
      }
      if (url.pathname.length > 1 || url.search || url.hash || url.username || url.password) {
        throw bad(`a ${scheme}:// URI has only a host and a port; remove the rest`);
      }
      const hostname = unbracketed(url.hostname) + (zone ? `%${zone}` : "");
      return netAddress(scheme === "tls" ? "stcp" : scheme, hostname, Number(url.port));
    }
    case "ws":
    case "wss": {
      const url = URL.parse(text);
      if (url === null) {
        throw bad(
          `it needs a host, and any port from 0 to 65535, as in "${scheme}://[::1]:80/chat"`,
        );
      }
      if (text.includes("#") || url.username || url.password) {
        throw bad(
          `a ${scheme}:// URI has only a host, a port, a path and a query; remove the rest`,
        );
      }
      return webAddress(scheme, url);
    }
    case "unix":
      if (rest === "") throw bad('it needs a path, as in "unix:///run/app.sock"');
      try {
        return pathAddress("unix", decodeURIComponent(rest));
      } catch {
        throw bad("its path has a % that starts no valid escape; write it as %25");
      }
    case "file":
      if (/[?#]/.test(rest)) throw bad("write ? as %3F and # as %23 in a path");
      try {
        return pathAddress("file", fileURLToPath(text));
      } catch {
        throw bad(
          'it needs an absolute path with % written as %25, as in "file:///var/log/x"; for a ' +
            'relative one, pass new URL("./x", import.meta.url)',
        );
      }
    default:
      throw bad(
        `the scheme is ${scheme}, it must be tcp, stcp, tls, udp, unix or file, or ws or wss for ` +
          `a WebSocket${scheme.startsWith("http") ? "; HTTP is for ctx.serveHttp and fetch" : ""}`,
      );
  }
}
