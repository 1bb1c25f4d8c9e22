import { Actor, lines, type Ref } from "@troupe/actors";
import { AsyncLocalStorage } from "node:async_hooks";
import { Recording } from "../support/engine.ts";

export const user = new AsyncLocalStorage<string>();

/** Hears where code has run, and which store it found there. */
export class Witness extends Actor {
  static module = import.meta.url;
  readonly #places = new Recording<string>();
  readonly #leaks = new Set<string>();

  saw(place: string, store: string | undefined) {
    if (!this.#places.entries.includes(place)) this.#places.add(place);
    if (store !== undefined) this.#leaks.add(`${place} saw ${store}`);
  }
  leaksAfter(places: string[]) {
    const visits = places.map((place) => this.#places.find((each) => each === place));
    return this.ctx.later(Promise.all(visits).then(() => [...this.#leaks]));
  }
}

/** Reports the store that it finds, and leaves one behind for whoever comes next. */
function look(witness: Ref<Witness>, place: string, own?: string) {
  const store = user.getStore();
  witness.tell.saw(place, store === own ? undefined : store ?? "nothing");
  user.enterWith(`the store of ${place}`);
}

export class Ticker extends Actor {
  static module = import.meta.url;
  #ticks = 0;

  constructor(readonly witness: Ref<Witness>) {
    super();
  }
  protected override onTick() {
    if (this.#ticks++ < 50) look(this.witness, "onTick");
  }
}

export class Tenant extends Actor {
  static module = import.meta.url;
  readonly #look: (place: string, own?: string) => void;

  constructor(witness: Ref<Witness>) {
    super();
    this.#look = (place, own) => look(witness, place, own);
    witness.tell.saw("constructor", user.getStore());
  }
  visit(_n: number) {
    this.#look("handler");
  }
  // deno-lint-ignore require-await
  async visitAsync(_n: number) {
    this.#look("async handler");
  }
  /** Sends runs of like tells, to a handler that returns nothing and to one that returns a promise. */
  pester(to: Ref<Tenant>, count: number) {
    user.enterWith("the sender");
    for (let n = 0; n < count; n++) to.tell.visit(n);
    for (let n = 0; n < count; n++) to.tell.visitAsync(n);
    return this.ctx.later(to.ask.visit(0));
  }
  keep(name: string, other: Ref<Tenant>, how: "run" | "enterWith") {
    const work = async () => {
      const seen = [];
      for (const wait of [() => 0, () => other.ask.visit(0), () => other.ready()]) {
        await wait();
        seen.push(user.getStore());
      }
      await this.ctx.sleep(1);
      return [...seen, user.getStore()];
    };
    if (how === "enterWith") user.enterWith(name);
    return this.ctx.later(how === "run" ? user.run(name, work) : work());
  }
  setUp(watched: Ref) {
    user.enterWith("the one who set it up");
    for (let n = 0; n < 2; n++) this.ctx.after(1, () => this.#look("after"));
    this.ctx.every(1, () => this.#look("every"));
    this.ctx.watch(watched);
  }
  listenForAbort() {
    this.ctx.signal.addEventListener("abort", () => this.#look("abort listener"));
  }
  quit() {
    user.enterWith("the one who stopped it");
    this.ctx.stop();
  }
  fail() {
    user.enterWith("the one who broke it");
    throw new Error("on purpose");
  }
  log() {
    user.run("the writer", () => this.ctx.log.info("hello"));
  }
  async *stream(name: string, count: number) {
    this.#look("generator");
    user.enterWith(name);
    for (let n = 0; n < count; n++) {
      if (n % 50 === 0) await this.ctx.sleep(1);
      yield user.getStore();
    }
  }
  /** Gives one item, and then waits for ever. */
  endless(name?: string): AsyncIterable<number> {
    const items = [Promise.resolve({ value: 1 })];
    if (name !== undefined) user.enterWith(name);
    return {
      [Symbol.asyncIterator]: () => ({
        next: () => items.pop() ?? new Promise(() => {}),
        return: () => {
          this.#look("return of an iterator", name);
          return Promise.resolve({ done: true, value: undefined });
        },
      }),
    };
  }
  async listen() {
    user.enterWith("the one who listened");
    const server = await this.ctx.serve("tcp://127.0.0.1:0", {
      protocol: lines(),
      onOpen: () => this.#look("onOpen"),
      onMessage: (line, connection) => {
        this.#look("onMessage");
        connection.send(line);
      },
      onClose: () => this.#look("onClose"),
    });
    return server.address.uri;
  }

  protected override onStart() {
    this.#look("onStart");
  }
  protected override onTerminated() {
    this.#look("onTerminated");
  }
  protected override onStop() {
    this.#look("onStop");
  }
}
