import { assertEquals, assertInstanceOf, assertStringIncludes } from "@std/assert";
import { Engine } from "@troupe/actors";
import { Recording, startEngine } from "../support/engine.ts";
import { ask, cast, Puppet } from "../support/puppet.ts";

/** The shape of `Logger` in `@std/log`: overloaded, generic methods that need their `this`. */
class StdLogger {
  readonly records = new Recording<unknown[]>();

  debug<T>(message: () => T, ...args: unknown[]): T | undefined;
  debug<T>(message: T extends () => unknown ? never : T, ...args: unknown[]): T;
  debug(message: unknown, ...args: unknown[]) {
    return this.#log("DEBUG", message, args);
  }
  info<T>(message: T | (() => T), ...args: unknown[]) {
    return this.#log("INFO", message, args);
  }
  warn<T>(message: T | (() => T), ...args: unknown[]) {
    return this.#log("WARN", message, args);
  }
  error<T>(message: T | (() => T), ...args: unknown[]) {
    return this.#log("ERROR", message, args);
  }
  critical<T>(message: T | (() => T), ...args: unknown[]) {
    return this.#log("CRITICAL", message, args);
  }

  #log<T>(level: string, message: T, args: unknown[]) {
    this.records.add([level, message, ...args]);
    return message;
  }
}

Deno.test("every core's records reach a @std/log logger, labelled with core and actor", async () => {
  const logger = new StdLogger();
  await using engine = await Engine.start({ cores: 2, modules: [], logger });
  const puppet = await engine.spawn(Puppet, { core: 1, name: "line\nbreak" });
  await ask(puppet, ({ ctx }) => {
    for (const level of ["debug", "info", "warn", "error"] as const) {
      ctx.log[level]("hello", { n: 1 });
    }
    ctx.log.info("odd", function named() {});
  });
  const label = `[core 1] Puppet "line\\nbreak" (${puppet.id}):`;
  assertEquals(await logger.records.reach(5), [
    ...["DEBUG", "INFO", "WARN", "ERROR"].map((level) => [level, `${label} hello`, { n: 1 }]),
    ["INFO", `${label} odd`, "[Function: named]"],
  ]);
});

Deno.test("a stray rejection or throw in a core is logged, and every core carries on", async () => {
  await using engine = await startEngine();
  const { a, b } = await cast(engine);
  await ask(b, () => {
    Promise.reject(new URIError("stray rejection"));
    setTimeout(() => JSON.parse("stray throw"));
  });
  const logged = (text: string) => engine.logs.find(({ message }) => message.includes(text));
  const [rejection, thrown] = [await logged("Unhandled rejection"), await logged("Uncaught error")];
  assertInstanceOf(rejection.details[0], URIError);
  assertStringIncludes(rejection.message, "[core 1]");
  assertInstanceOf(thrown.details[0], SyntaxError);
  assertEquals([await a.ask.echo(1), await b.ask.echo(2)], [1, 2]);
});
