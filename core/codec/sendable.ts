import { checkFunction, checkOptions, refuse, show } from "../util/checks.ts";
import { nativeNameOf } from "./built_ins.ts";
import { addClass, classNamed, classWith, type SendableClass } from "./classes.ts";
import { PLATFORM_PREFIX } from "./platform_classes.ts";
import { forgetBareClasses } from "./shapes.ts";

/** How the instances of a class are sent. */
export interface SendableOptions<T, Data> {
  /**
   * The name by which both ends, other nodes and stored messages know the class. By default the
   * class's own name.
   */
  readonly name?: string;
  /** Turns an instance into any value that can be sent. */
  readonly encode?: (instance: T) => Data;
  /** Makes an instance from the value that `encode` returned. */
  readonly decode?: (data: Data) => T;
}

/** Comments and strings, in which a `#` means nothing. */
const NOT_CODE = /\/\/.*|\/\*[^]*?\*\/|"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'/g;

/**
 * Makes instances of a class arrive as instances, at any depth, sent or thrown. Call it at the top
 * level of a module that both ends import. Without `encode` and `decode`, own fields are copied and
 * no constructor runs.
 *
 * - An error arrives as its nearest sendable class. Any other subclass needs its own `sendable`.
 * - An error with `encode` arrives as what `decode` makes, with the original stack. Its message,
 *   cause and fields are kept only if those two functions carry them. If `encode` throws, the error
 *   is sent as its built-in class.
 * - A receiver that has not imported the module gets an error as its nearest built-in class. Any
 *   other instance fails that one call, as does a `decode` that throws: an ask rejects with a
 *   `TypeError`, and a tell becomes a dead letter with the reason `"no-such-method"`.
 * - `encode` and `decode` may be called more than once for a message, and must not send messages.
 *
 * @example
 * ```ts
 * import { sendable } from "@troupe/actors";
 *
 * export class OutOfStock extends Error {
 *   constructor(readonly item: string) {
 *     super(`No ${item} left`);
 *   }
 * }
 * sendable(OutOfStock);
 *
 * export class Money {
 *   readonly #cents: bigint;
 *   constructor(cents: bigint) {
 *     this.#cents = cents;
 *   }
 *   get cents(): bigint {
 *     return this.#cents;
 *   }
 * }
 * sendable(Money, { encode: (money) => money.cents, decode: (cents) => new Money(cents) });
 * ```
 *
 * @example An error class of a library
 * ```ts
 * import { sendable } from "@troupe/actors";
 * import { ZodError, ZodRealError } from "zod";
 *
 * sendable(ZodError, {
 *   encode: (error) => error.issues,
 *   decode: (issues) => new ZodRealError(issues), // ZodError itself does not extend Error
 * });
 * ```
 */
export function sendable<T extends object, Data = unknown>(
  Class: { readonly name: string; readonly prototype: T } | (abstract new (...args: never) => T),
  options: SendableOptions<T, Data> = {},
): void {
  if (typeof Class !== "function" || typeof Class.prototype !== "object") {
    refuse("make a class sendable", "the class", Class, "a class");
  }
  const action = `make ${show(Class.name)} sendable`;
  checkOptions(action, options, ["name", "encode", "decode"]);
  const { name = Class.name, encode, decode } = options;
  if (typeof name !== "string" || name === "" || name.startsWith(PLATFORM_PREFIX)) {
    refuse(
      action,
      "name",
      name,
      `text that is not empty, and does not start with "${PLATFORM_PREFIX}"`,
    );
  }
  if ((encode ?? decode) !== undefined) {
    checkFunction(action, "encode", encode);
    checkFunction(action, "decode", decode);
  }
  const objection = conflictOf(Class.prototype, name) ??
    (encode === undefined ? hiddenStateOf(Class.prototype) : undefined);
  if (objection !== undefined) throw new TypeError(`Cannot ${action}: ${objection}`);
  if (classWith(Class.prototype)?.name === name) return;
  addClass({ name, Class, encode, decode } as SendableClass);
  forgetBareClasses();
}

function conflictOf(prototype: object, name: string): string | undefined {
  const { name: known = name } = classWith(prototype) ?? {};
  if (prototype === Object.prototype || prototype === Array.prototype) return "it needs no help";
  if (known !== name && !known.startsWith(PLATFORM_PREFIX)) {
    return `it already is, as ${show(known)}`;
  }
  if ((classNamed(name)?.Class.prototype ?? prototype) === prototype) return undefined;
  return `another class is sendable as ${show(name)}. Give one of them a \`name\``;
}

/** Says what copying own fields would leave behind, if anything. */
function hiddenStateOf(prototype: object): string | undefined {
  for (let at = prototype; at !== null && at !== Object.prototype; at = Object.getPrototypeOf(at)) {
    const { constructor: Base } = at;
    const isGlobal = Reflect.get(globalThis, Base.name) === Base || nativeNameOf(at) !== "";
    // The codec keeps all that the platform's errors have.
    if (isGlobal && (at === Error.prototype || at instanceof Error)) return undefined;
    const state = isGlobal ? `the inner state of a ${Base.name}` : privateMemberOf(Base);
    if (state !== undefined) {
      return `it has ${state}, which cannot be copied from outside. Give it encode and decode`;
    }
  }
}

function privateMemberOf(Class: object): string | undefined {
  const code = Function.prototype.toString.call(Class).replace(NOT_CODE, "");
  const namesAfter = (prefix: string): string[] =>
    code.match(new RegExp(`(?<=${prefix})#[\\p{ID_Continue}$]+`, "gu")) ?? [];
  const statics = namesAfter("\\bstatic(?:[\\s*]|async|get|set|accessor)*");
  const member = namesAfter("\\.").find((name) => !statics.includes(name));
  return member && `the private member ${member}`;
}
