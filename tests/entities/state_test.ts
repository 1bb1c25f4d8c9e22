import { assert, assertEquals, assertThrows } from "@std/assert";
import { sendable } from "@troupe/actors";
import { decodeState, encodeState } from "../../core/entities/commit/state.ts";
import * as format from "../../core/stored/format.ts";
import { encode } from "../../core/stored/message_pack.ts";

class Plain {
  cents = 0;
}
sendable(Plain);

class Hidden {
  readonly #cents: number;
  constructor(cents: number) {
    this.#cents = cents;
  }
  get cents() {
    return this.#cents;
  }
}
sendable(Hidden, { encode: ({ cents }) => ({ cents }), decode: ({ cents }) => new Hidden(cents) });

/** A list of one instance twice, as a release with other classes stored it. */
const read = (instance: unknown[]) =>
  decodeState(encode([format.VERSION, [format.ARRAY, instance, [format.REPEAT, 1]]])) as Plain[];

Deno.test("a class that has gained or lost encode reads what it stored before", () => {
  const changed = new Map<typeof Plain | typeof Hidden, unknown[]>([
    [Hidden, [format.INSTANCE, "Hidden", "cents", 250]],
    [Plain, [format.ENCODED_INSTANCE, "Plain", [format.OBJECT, "cents", 250]]],
  ]);
  for (const [Class, stored] of changed) {
    const [first, second] = read(stored);
    assert(first instanceof Class && first === second);
    assertEquals(first.cents, 250);
  }
});

Deno.test("an instance that cannot be made again is an error that names its class", () => {
  assertThrows(
    () => read([format.ENCODED_INSTANCE, "Plain", 250]),
    TypeError,
    '"Plain", whose encode',
  );
  assertThrows(
    () => read([format.ENCODED_INSTANCE, "Hidden", null]),
    TypeError,
    '"Hidden", whose decode threw',
  );
  assertThrows(() => read([format.INSTANCE, "Gone"]), TypeError, '"Gone"');
});

Deno.test("a state far past the limit is refused without being encoded", () => {
  const limit = 1 << 24;
  // Each would take 64 GiB, which no buffer can hold.
  for (const text of ["x", "\ud800"]) {
    assertThrows(
      () => encodeState(Array(1 << 16).fill(text.repeat(1 << 20)), limit),
      RangeError,
      "limit",
    );
  }
  const { buffer } = new Uint8Array(limit / 2);
  const views = Array.from({ length: 8 }, () => new Uint8Array(buffer));
  assert(encodeState(views, limit).length < limit / 2 + 1024);
});
