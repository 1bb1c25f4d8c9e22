import { type Method, methodNamed } from "../records/method.ts";

const NEVER_MESSAGES = new Set([
  "ctx",
  "onStart",
  "onStop",
  "onTerminated",
  "onTick",
  "then",
  "toJSON",
]);
const SUBJECT = Symbol("subject");

type Call = (...args: unknown[]) => unknown;

/** Whether a name can be a message at all. */
export function isMessageName(name: string | symbol): name is string {
  return typeof name === "string" && !NEVER_MESSAGES.has(name) && !(name in Object.prototype);
}

/**
 * Makes a class whose instances have every message as a method, such as `ref.tell`.
 *
 * A `Proxy` would cost more than the send itself, so it sits at the far end of the prototype
 * chain. The first use of a name reaches it and installs a getter that V8 can inline.
 */
export function stubClass<Subject>(
  binderFor: (method: Method, reinstall: () => void) => (subject: Subject) => Call,
): new (subject: Subject) => object {
  class Stubs {
    declare readonly [SUBJECT]: Subject;
    constructor(subject: Subject) {
      this[SUBJECT] = subject;
    }
  }
  const install = (method: Method): (subject: Subject) => Call => {
    const bind = binderFor(method, () => install(method));
    if (!method.listed) return bind;
    Object.defineProperty(Stubs.prototype, method.name, {
      configurable: true,
      get(this: Stubs): Call {
        return bind(this[SUBJECT]);
      },
    });
    return bind;
  };
  const installer = new Proxy({}, {
    get: (plain, name, stubs: Stubs): unknown =>
      isMessageName(name) ? install(methodNamed(name))(stubs[SUBJECT]) : Reflect.get(plain, name),
  });
  // Setting it would otherwise go by way of the proxy.
  Object.defineProperty(Stubs.prototype, SUBJECT, { writable: true });
  Object.setPrototypeOf(Stubs.prototype, installer);
  return Stubs;
}

/** Stubs that pass each call to one function. */
export const CallStubs: new (send: (method: Method, args: unknown[]) => unknown) => object =
  stubClass((method) => (send) => (...args) => send(method, args));
