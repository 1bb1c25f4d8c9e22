// A browser lets any page open a WebSocket to any host, with the user's cookies. It says which page
// asks in the Origin header, and leaves the refusing to the server.

import { badOption } from "../options.ts";

/** Whether a request with this Origin header may connect to this URL. */
export type OriginCheck = (origin: string | null, target: URL) => boolean;

export function originCheckOf(origins: readonly string[] | undefined): OriginCheck {
  if (origins === undefined) return (origin, target) => origin === null || isOwn(origin, target);
  if (!Array.isArray(origins)) {
    throw new TypeError(badOption("origins", origins, 'an array such as ["https://example.com"]'));
  }
  const allowed = new Set(origins.map(normalize));
  return (origin) => origin === null || allowed.has("*") || allowed.has(origin);
}

/** An https page may make a plain request, as behind a proxy that ends TLS, but not the reverse. */
function isOwn(origin: string, target: URL): boolean {
  const page = URL.parse(origin);
  if (page?.protocol !== "https:" && page?.protocol !== target.protocol) return false;
  return page.host === URL.parse(`${page.protocol}//${target.host}`)?.host;
}

/** As a browser spells it. */
function normalize(origin: string): string {
  if (origin === "*" || origin === "null") return origin;
  const url = typeof origin === "string" && !/\*|^wss?:/i.test(origin) ? URL.parse(origin) : null;
  const bare = `${url?.protocol}//${url?.host}`;
  if (url?.host && url.href.replace(/\/$/, "") === bare) return bare;
  throw new TypeError(
    badOption(
      "one of origins",
      origin,
      'a page\'s scheme and host, as "https://example.com", or "*"',
    ),
  );
}
