import { Actor, sendable, type StopReason } from "@troupe/actors";
import { type Entities, entities, Entity, type EntityRef } from "@troupe/actors/entities";
import type { Socket } from "@troupe/actors/io";
import { lines } from "@troupe/actors/protocols";

export class Money {
  constructor(readonly cents: bigint) {}
  plus(other: Money) {
    return new Money(this.cents + other.cents);
  }
}
sendable(Money);

/** Keeps whatever it is given. */
export class Box extends Entity<unknown> {
  static module = import.meta.url;
  readonly #instance = crypto.randomUUID();

  put(value: unknown) {
    return this.entity.save(value);
  }
  get() {
    return this.entity.state;
  }
  remove() {
    return this.entity.delete();
  }
  async add(n: number) {
    const total = (this.entity.state as number ?? 0) + n;
    await this.entity.save(total);
    return total;
  }
  instance() {
    return this.#instance;
  }
  whoAmI() {
    return { key: this.entity.key, core: this.ctx.core };
  }
  /** Says what became of a save, and what the state is afterwards. */
  async tryBytes(length: number) {
    const error = await this.entity.save(new Uint8Array(length)).catch((error) => error);
    return { error, state: this.entity.state };
  }
  async relay(path: EntityRef<Box>[]): Promise<string[]> {
    return [this.entity.key, ...await path[0]?.ask.relay(path.slice(1)) ?? []];
  }
  /** Asks a key of the name "boxes". */
  peer(key: string): Promise<unknown> {
    return this.entity.lookup(Box, "boxes").get(key).ask.get();
  }
  greet(port: MessagePort) {
    port.postMessage(this.entity.key);
    port.close();
  }
  async keep(stream: ReadableStream<string>) {
    await this.entity.save((await Array.fromAsync(stream)).join(""));
  }
  wakeAt(time: number) {
    return this.entity.setAlarm(time);
  }
  alarm() {
    return this.entity.alarm;
  }
  protected override async onAlarm() {
    await this.entity.save("woken");
    this.ctx.log.info("woken");
  }
}

export class Wallet extends Entity<Money> {
  static module = import.meta.url;
  constructor(readonly gift: Money) {
    super();
  }
  async pay(amount: Money) {
    await this.entity.save((this.entity.state ?? this.gift).plus(amount));
    return this.entity.state!;
  }
}

/** Saves only as it stops. */
export class Lazy extends Entity<number> {
  static module = import.meta.url;
  #count = this.entity.state ?? 0;
  bump() {
    return ++this.#count;
  }
  protected override onStop() {
    return this.entity.save(this.#count);
  }
}

/** Counts the instances in shared memory: those that are there, and the most that were. */
export class Counted extends Entity<number> {
  static module = import.meta.url;
  constructor(readonly counts: Int32Array) {
    super();
    counts[1] = Math.max(counts[1], ++counts[0]);
  }
  save() {
    return this.entity.save(1);
  }
  protected override onStop() {
    this.counts[0]--;
  }
}

/** Sends streams that need it for as long as they are read. */
export class Feed extends Entity {
  static module = import.meta.url;
  respond() {
    return new Response(this.#digits().pipeThrough(new TextEncoderStream()));
  }
  async respondLater() {
    await this.ctx.sleep(1);
    return this.respond();
  }
  async pass(box: EntityRef<Box>) {
    await this.ctx.sleep(1);
    box.tell.keep(this.#digits());
  }
  protected override onStop() {
    this.ctx.log.info("over");
  }
  #digits() {
    let next = 0;
    return new ReadableStream<string>({
      pull: async (controller) => {
        await this.ctx.sleep(15);
        if (next < 3) controller.enqueue(`${next++}`);
        else controller.close();
      },
    });
  }
}

export class Room extends Entity {
  static module = import.meta.url;
  readonly #members = new Set<{ send(line: string): unknown }>();
  join(socket: Socket) {
    const member = this.ctx.adopt(socket, {
      protocol: lines(),
      onMessage: (line) => this.#members.forEach((each) => each.send(line)),
      onClose: () => void this.#members.delete(member),
    });
    this.#members.add(member);
    member.send(`${this.entity.key} has ${this.#members.size}`);
  }
  async fetch(request: Request) {
    return new Response(`${await request.text()} ${this.entity.key}`);
  }
  protected override onStop({ kind }: StopReason) {
    this.ctx.log.info(`${kind} with ${this.#members.size}`);
  }
}

export class Door extends Actor {
  static module = import.meta.url;
  async open(room: EntityRef<Room>) {
    const listener = await this.ctx.accept("tcp://127.0.0.1:0", (socket) => room.tell.join(socket));
    return listener.address;
  }
}

export class Owner extends Actor {
  static module = import.meta.url;
  open(name: string, store?: string): Promise<Entities<Box>> {
    return entities(this.ctx, Box, { name, store });
  }
}

/** Changes the system's time as its core sees it. */
export class Stepper extends Entity {
  static module = import.meta.url;
  step(ms: number) {
    const { now } = Date;
    Date.now = () => now() + ms;
  }
  wakeIn(ms: number) {
    return this.entity.setAlarm(this.ctx.now() + ms);
  }
  protected override onAlarm() {
    this.ctx.log.info(this.entity.key);
  }
}

/** Answers without reading, and keeps the request from the garbage collector. */
export class Bouncer extends Entity {
  static module = import.meta.url;
  request: Request | undefined;
  fetch(request: Request) {
    this.request = request;
    return new Response("no", { status: 403 });
  }
  protected override onStop() {
    this.ctx.log.info("over");
  }
}
