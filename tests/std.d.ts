// The npm build of the standard library has no types. `deno check .` reads these in their place, and
// they take no call that the originals would refuse.

declare module "@std/assert" {
  type Class<T> = abstract new (...args: never[]) => T;

  export class AssertionError extends Error {}

  export function assert(value: unknown, note?: string): asserts value;
  export function assertFalse(value: unknown, note?: string): void;
  export function assertExists<T>(value: T, note?: string): asserts value is NonNullable<T>;
  export function fail(note?: string): never;
  export function unreachable(note?: string): never;

  export function equal(left: unknown, right: unknown): boolean;
  export function assertEquals<T>(got: T, wanted: T, note?: string): void;
  export function assertNotEquals<T>(got: T, unwanted: T, note?: string): void;
  export function assertStrictEquals<T>(got: unknown, wanted: T, note?: string): asserts got is T;
  export function assertNotStrictEquals<T>(got: T, unwanted: T, note?: string): void;
  export function assertArrayIncludes<T>(
    got: readonly T[],
    some: readonly T[],
    note?: string,
  ): void;
  export function assertObjectMatch(
    got: object,
    part: Record<PropertyKey, unknown>,
    note?: string,
  ): void;

  export function assertAlmostEquals(got: number, wanted: number, by?: number, note?: string): void;
  export function assertGreater<T>(got: T, bound: T, note?: string): void;
  export function assertGreaterOrEqual<T>(got: T, bound: T, note?: string): void;
  export function assertLess<T>(got: T, bound: T, note?: string): void;
  export function assertLessOrEqual<T>(got: T, bound: T, note?: string): void;

  export function assertMatch(text: string, pattern: RegExp, note?: string): void;
  export function assertNotMatch(text: string, pattern: RegExp, note?: string): void;
  export function assertStringIncludes(text: string, part: string, note?: string): void;

  export function assertInstanceOf<T>(
    got: unknown,
    type: Class<T>,
    note?: string,
  ): asserts got is T;
  export function assertNotInstanceOf(got: unknown, type: Class<unknown>, note?: string): void;
  export function assertIsError<E extends Error = Error>(
    got: unknown,
    type?: Class<E>,
    text?: string | RegExp,
    note?: string,
  ): asserts got is E;

  export function assertThrows(code: () => unknown, note?: string): unknown;
  export function assertThrows<E extends Error>(
    code: () => unknown,
    type: Class<E>,
    text?: string,
    note?: string,
  ): E;
  export function assertRejects(code: () => PromiseLike<unknown>, note?: string): Promise<unknown>;
  export function assertRejects<E extends Error>(
    code: () => PromiseLike<unknown>,
    type: Class<E>,
    text?: string,
    note?: string,
  ): Promise<E>;
}

declare module "@std/cli/parse-args" {
  interface Options<Text, Switch, Repeated, Defaults> {
    string?: readonly Text[];
    boolean?: readonly Switch[];
    collect?: readonly Repeated[];
    negatable?: readonly string[];
    alias?: Record<string, string | readonly string[]>;
    default?: Defaults;
    unknown?: (argument: string, flag?: string, value?: unknown) => unknown;
  }

  type Texts<Text extends string, Repeated, Defaults> = {
    [Flag in Text]:
      | (Flag extends Repeated ? string[] : string)
      | (Flag extends keyof Defaults ? Defaults[Flag] : Flag extends Repeated ? never : undefined);
  };

  export function parseArgs<
    Text extends string = never,
    Switch extends string = never,
    Repeated extends string = never,
    Defaults extends object = Record<never, never>,
  >(
    args: string[],
    options?: Options<Text, Switch, Repeated, Defaults>,
  ):
    & Texts<Text, Repeated, Defaults>
    & Record<Switch, boolean>
    & { _: (string | number)[]; [other: string]: unknown };
}

declare module "@std/data-structures" {
  export class BinaryHeap<T> {
    constructor(compare?: (a: T, b: T) => number);
    push(...values: T[]): number;
    pop(): T | undefined;
  }
}

declare module "@std/streams" {
  export class TextLineStream extends TransformStream<string, string> {
    constructor(options?: { allowCR?: boolean });
  }

  export class DelimiterStream extends TransformStream<Uint8Array, Uint8Array> {
    constructor(delimiter: Uint8Array, options?: { disposition?: "prefix" | "suffix" | "discard" });
  }

  export function toText(
    stream: ReadableStream<Uint8Array> | ReadableStream<string>,
  ): Promise<string>;
}
