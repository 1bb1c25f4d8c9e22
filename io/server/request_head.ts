import { InputBuffer } from "../../protocols/input_buffer.ts";
import type { ByteStream } from "../transport/stream.ts";
import type { RequestHead, UpgradeRefusal } from "./upgrade.ts";

/** Bytes in the request line and the headers together. */
const LARGEST_HEAD = 128 * 1024;
/** Adding one to `Headers` takes time for each that it has. */
const MOST_HEADERS = 256;
const MALFORMED: UpgradeRefusal = { status: 400, why: "the request is malformed" };

/** Reads an HTTP/1.1 request up to its blank line. `early` is what has come behind that. */
export async function readRequestHead(
  stream: ByteStream,
): Promise<RequestHead & { early: Uint8Array } | UpgradeRefusal> {
  const input = new InputBuffer();
  const lines: string[] = [];
  for (let start = 0, searched = 0;;) {
    const end = input.indexOf(0x0a, searched);
    if ((end < 0 ? input.length : end) > LARGEST_HEAD) {
      return { status: 431, why: `the headers have more than ${LARGEST_HEAD} bytes` };
    }
    if (end < 0) {
      // Such as the first byte of TLS, after which no line ending need ever come.
      if (input.length > 0 && !/[A-Z\r\n]/i.test(input.latin1(0, 1))) return MALFORMED;
      searched = input.length;
      const count = await stream.read(input.space());
      if (count === null) throw new Deno.errors.UnexpectedEof("The peer left during its request");
      input.commit(count);
      continue;
    }
    const line = input.latin1(start, end).replace(/\r$/, "");
    start = searched = end + 1;
    if (line !== "") {
      if (lines.length > MOST_HEADERS) {
        return { status: 431, why: `there are more than ${MOST_HEADERS} headers` };
      }
      lines.push(line);
    } else if (lines.length > 0) {
      const head = parse(lines, stream.tls ? "https" : "http");
      return head ? { ...head, early: input.bytes(start, input.length) } : MALFORMED;
    }
  }
}

function parse([first, ...fields]: string[], scheme: string): RequestHead | undefined {
  const [, method, target] = /^(\S+) ([^ ]+) HTTP\/1\.[01]$/.exec(first) ?? [];
  if (method === undefined) return undefined;
  const headers = new Headers();
  try {
    for (const field of fields) {
      const colon = Math.max(field.indexOf(":"), 0);
      // Deno's own trimming takes seconds for a value with a long run of spaces inside.
      headers.append(field.slice(0, colon), field.slice(colon + 1).trim());
    }
  } catch {
    return undefined;
  }
  const host = headers.get("host") || "localhost";
  if (/[\s/\\?#@]/.test(host)) return undefined;
  // Some clients leave UTF-8 unescaped, and `URL` would take each byte for a character.
  const url = target.replace(/[\x80-\xff]/g, (byte) => `%${hexOf(byte)}`);
  return { method, headers, url: url.startsWith("/") ? `${scheme}://${host}${url}` : url };
}

function hexOf(byte: string): string {
  return byte.charCodeAt(0).toString(16).toUpperCase();
}
