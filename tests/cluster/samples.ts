import { Buffer } from "node:buffer";

function withoutStack<T extends Error>(error: T): T {
  return Object.assign(error, { stack: "stack" });
}

/** A value of every kind that crosses. The version 1 fixture holds these, so only add to them. */
export function samples(): Record<string, unknown> {
  const cycle: Record<string, unknown> = { name: "cycle" };
  cycle.self = cycle;
  const twice = { n: 1 };
  const buffer = Uint8Array.of(1, 2, 3, 4, 5, 6, 7, 8).buffer;
  const holes = Object.assign([1], { 3: undefined, extra: "key" });
  holes.length = 6;
  return {
    scalars: [
      undefined,
      null,
      true,
      0,
      -0,
      -1,
      1.5,
      NaN,
      -Infinity,
      2 ** 53 - 1,
      -(2 ** 53),
      1e300,
    ],
    bigints: [0n, -1n, 2n ** 200n],
    strings: ["", "é😀", "\ud800", `\ufeff${"x".repeat(300)}`, `${"y".repeat(300)}\udc00`],
    keys: JSON.parse('{"__proto__": {"a": 1}, "constructor": 2, "2": 3, "\\ud800": 4}'),
    collections: [new Map<unknown, unknown>([[[1], [2]], ["a", new Set([1, "b"])]]), [], {}],
    others: [new Date(1e12), /a\/b/giu, Object(1), Object("text"), Object(2n)],
    views: [Buffer.from("pooled"), new Float64Array([1.5]), new BigInt64Array([-1n])],
    sharing: [new Uint16Array(buffer, 2, 2), new DataView(buffer, 1, 3), buffer],
    error: withoutStack(
      Object.assign(new TypeError("wrong", { cause: withoutStack(new Error("why")) }), { code: 7 }),
    ),
    notFound: withoutStack(new Deno.errors.NotFound("no file")),
    holes,
    cycle,
    repeated: [twice, twice],
  };
}

/** Shows all that matters of a value, such as holes, `-0` and prototypes. */
export function show(value: unknown): string {
  return Deno.inspect(value, { depth: 10, strAbbreviateSize: Infinity, showHidden: false });
}
