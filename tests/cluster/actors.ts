import { Actor, type Ref, type StopReason } from "@troupe/actors";

/** Every method of `Target` that a test node lists. */
export const ALLOWED = [
  "echo",
  "pid",
  "note",
  "notes",
  "noteSlowly",
  "fail",
  "hang",
  "quit",
  "crash",
  "child",
  "isSelf",
  "callBack",
  "answerSender",
  "passOn",
  "count",
  "produced",
  "make",
  "block",
  "work",
] as const;

export class Target extends Actor<Target> {
  static module = import.meta.url;
  #notes: unknown[] = [];
  #produced = { items: 0, ended: false };

  echo(value: unknown) {
    return value;
  }

  pid() {
    return Deno.pid;
  }

  note(value: unknown) {
    this.#notes.push(value);
  }

  async noteSlowly(value: unknown) {
    await this.ctx.sleep(1);
    this.note(value);
  }

  notes() {
    return this.#notes;
  }

  fail(message: string): never {
    throw Object.assign(new RangeError(message, { cause: new Error("root") }), { code: 7 });
  }

  hang(): Promise<void> {
    return this.ctx.later(new Promise(() => {}));
  }

  quit() {
    this.ctx.stop();
    return "bye";
  }

  crash() {
    throw new Error("crashed");
  }

  child(mailboxLimit?: number): Promise<Ref<Target>> {
    return this.ctx.spawn(Target, { mailboxLimit });
  }

  isSelf(ref: Ref) {
    return ref === this.ctx.self;
  }

  callBack(to: Ref<Target>, value: unknown): Promise<unknown> {
    return this.ctx.later(to.ask.echo(value));
  }

  answerSender(value: unknown) {
    (this.ctx.sender as Ref<Target>).tell.note(value);
  }

  tellOther(to: Ref<Target>, method: "answerSender" | "note", value: unknown) {
    to.tell[method](value);
  }

  passOn(to: Ref<Target>): number {
    return this.ctx.forward(to).pid();
  }

  async *count(upTo: number, failure?: string) {
    this.#produced = { items: 0, ended: false };
    try {
      while (this.#produced.items < upTo) yield this.#produced.items++;
      if (failure === "hang") await new Promise(() => {});
      if (failure !== undefined) throw new Error(failure);
    } finally {
      this.#produced.ended = true;
    }
  }

  produced() {
    return this.#produced;
  }

  make(what: "shared" | "huge" | "huge error"): unknown {
    if (what === "huge error") throw new Error("x".repeat(2 ** 21));
    return what === "shared" ? { memory: new SharedArrayBuffer(8) } : new Uint8Array(2 ** 21);
  }

  /** Keeps its whole core busy, after sending a new child to `to`. */
  async block(to: Ref<Target>, ms: number) {
    to.tell.note(await this.child());
    await this.ctx.sleep(0);
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
  }

  /** A queue's job. A process prints it, so that a test knows when to strike. */
  async work(job: string, ms = 0) {
    if (Deno.env.get("TEST_NODE")) {
      console.log(`working ${job}`);
      await this.hang();
    }
    this.note(job);
    await this.ctx.sleep(ms);
  }

  private secret() {
    this.note("secret");
  }
}

export class Subtarget extends Target {}

export class Watcher extends Actor {
  static module = import.meta.url;
  #reason = Promise.withResolvers<StopReason>();

  constructor(target: Ref) {
    super();
    this.ctx.watch(target);
  }

  protected override onTerminated(_ref: Ref, reason: StopReason) {
    this.#reason.resolve(reason);
  }

  reason() {
    return this.ctx.later(this.#reason.promise);
  }
}

/** Says goodbye to another node while its engine stops. */
export class Leaver extends Actor {
  static module = import.meta.url;
  #to: Ref<Target> | undefined;

  meet(to: Ref<Target>) {
    this.#to = to;
  }

  protected override async onStop() {
    await this.#to!.ask.note("asked in onStop");
    this.#to!.tell.note("told in onStop");
  }
}

/** Works on a queue's messages for as long as a test says. */
export class Holder extends Actor {
  static module = import.meta.url;
  #begun: string[] = [];
  #gate = Promise.withResolvers<void>();

  hold(job: string) {
    this.#begun.push(job);
    return this.ctx.later(this.#gate.promise);
  }

  take(job: string, _padding?: Uint8Array) {
    this.#begun.push(job);
  }

  async relay() {
    const child = await this.ctx.spawn(Target);
    await child.stop();
    await child.ask.pid();
  }

  release() {
    this.#gate.resolve();
  }

  begun() {
    return this.#begun;
  }
}

export class Flaky extends Actor {
  static module = import.meta.url;
  #attempts = new Map<string, number>();

  attempt(job: string, failures: number) {
    const attempt = (this.#attempts.get(job) ?? 0) + 1;
    this.#attempts.set(job, attempt);
    if (attempt <= failures) throw new Error(`${job}\nfailed é ${attempt}`);
  }

  attempts() {
    return Object.fromEntries(this.#attempts);
  }
}
