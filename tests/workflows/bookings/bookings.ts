// Bookings that reserve a seat, sleep, wait to be confirmed, and then charge or undo; and their audit.
// They need only their two handles, so they run on any store, and in a cluster.

import { assert, assertEquals } from "@std/assert";
import { AskError, type Runtime } from "@troupe/actors";
import { type Entities, Entity, Workflow } from "@troupe/actors/entities";

export const NAMES = { bookings: "bookings", registers: "registers" };
/** For `cluster.allow`. */
export const METHODS = {
  bookings: ["start", "signal", "cancel", "result", "status"],
  registers: ["apply", "witness", "read"],
} as const;

const FATES = ["confirmed", "flaky", "declined", "unconfirmed", "cancelled"] as const;
const REGISTERS = 3;
const STEPS = ["reserve", "charge", "ticket", "refund", "release"];
const UNDONE = ["reserve", "release"];
const BOOKED = ["reserve", "charge", "ticket"];

const fateOf = (booking: number) => FATES[booking % FATES.length];
const registerOf = (registers: Entities<Register>, booking: number) =>
  registers.get(`${booking % REGISTERS}`);

/** A call of a step's function: when it began, and on which node. */
export interface Call {
  step: string;
  id: string;
  began: number;
  node: string;
}

interface Page {
  /** What has been done to it. An effect that happens twice is there twice. */
  effects: string[];
  calls: Call[];
}

/** Has a page for each booking, and does nothing to guard against repeats. */
export class Register extends Entity {
  static module = import.meta.url;
  static transactional = true;
  readonly #pages = this.entity.collection<Page>("pages");

  apply(booking: number, effect: string) {
    return this.#edit(booking, ({ effects }) => effects.push(effect));
  }
  witness(booking: number, call: Call) {
    return this.#edit(booking, ({ calls }) => calls.push(call));
  }
  async read(booking: number) {
    return await this.#pages.get(booking) ?? { effects: [], calls: [] };
  }
  async #edit(booking: number, change: (page: Page) => void) {
    const page = await this.read(booking);
    change(page);
    this.#pages.set(booking, page);
  }
}

export class Booking extends Workflow<number, string> {
  static module = import.meta.url;

  constructor(readonly node = "") {
    super();
  }

  protected async run(booking: number) {
    const fate = fateOf(booking);
    const act = (step: string) =>
      this.workflow.step(step, async ({ id, attempt }) => {
        const register = registerOf(this.entity.lookup(Register, NAMES.registers), booking);
        const call = { step, id, began: this.ctx.now(), node: this.node };
        await insist(this.ctx, () => register.ask.witness(booking, call));
        if (step === "charge" && (fate === "declined" || (fate === "flaky" && attempt < 3))) {
          throw new Error("declined");
        }
        const { ask } = register.with({ idempotencyKey: this.keyFor(id) });
        await insist(this.ctx, () => ask.apply(booking, step));
      }, { backoff: 5 });

    let charged = false;
    await act("reserve");
    try {
      await this.workflow.sleep("think", booking % 7 * 5);
      const timeout = fate === "unconfirmed" ? 30 : Infinity;
      const by = await this.workflow.waitFor<string>("confirmed", { timeout });
      await act("charge");
      charged = true;
      await act("ticket");
      return by;
    } catch (error) {
      if (charged) await act("refund");
      await act("release");
      throw error;
    }
  }

  /** For a test to plant a fault in. */
  protected keyFor(stepId: string) {
    return stepId;
  }
}

export interface Bookings {
  bookings: Entities<Booking>;
  registers: Entities<Register>;
}

/** Calls until there is an answer, as a client does whose server may die. */
export async function insist<T>(runtime: Runtime, call: () => Promise<T>): Promise<T> {
  for (;;) {
    try {
      return await call();
    } catch (error) {
      if (!(error instanceof AskError)) throw error;
      await runtime.sleep(10);
    }
  }
}

/** Does a client's part. It may be repeated, and once it has resolved the booking must end alone. */
export async function book(runtime: Runtime, { bookings }: Bookings, booking: number) {
  const ref = bookings.get(`${booking}`);
  const fate = fateOf(booking);
  const afterAWhile = (most: number, call: () => Promise<void>) =>
    runtime.sleep(runtime.random() ** 2 * most).then(() => insist(runtime, call));
  const verb = booking % 2 === 0 ? "ask" : "enqueue";
  await Promise.all([
    afterAWhile(5, () => ref.ask.start(booking))
      .then(() => fate === "cancelled" ? afterAWhile(60, () => ref[verb].cancel()) : undefined),
    fate !== "unconfirmed" && afterAWhile(30, () => ref[verb].signal("confirmed", `${booking}`)),
  ]);
}

/** Resolves when these bookings have ended. It sends them nothing, which could wake a lost one. */
async function untilEnded(runtime: Runtime, { bookings }: Bookings, numbers: number[]) {
  const deadline = runtime.now() + 120_000;
  for (const booking of numbers) {
    for (;;) {
      const status = (await insist(runtime, () => bookings.peek(`${booking}`)))?.status;
      assert(status !== undefined, `booking ${booking} is lost`);
      if (status !== "running" && status !== "waiting") break;
      assert(runtime.now() < deadline, `booking ${booking} is still ${status}`);
      await runtime.sleep(50);
    }
  }
}

/** Whether a call began on a node that had been frozen, before that could know what it had lost. */
type MayBeLate = (call: Call) => boolean;

/** Checks bookings for which `book` has resolved. Gives how many steps a crash has made run again. */
export async function audit(
  runtime: Runtime,
  handles: Bookings,
  numbers: number[],
  mayBeLate?: MayBeLate,
) {
  const { bookings, registers } = handles;
  await untilEnded(runtime, handles, numbers);
  const ids = new Set<string>();
  let repeats = 0;
  for (const booking of numbers) {
    const { ask } = bookings.get(`${booking}`);
    const { status, steps } = await insist(runtime, () => ask.status());
    const end = await insist(runtime, () => ask.result()).catch(({ name }) => name);
    const page = await insist(runtime, () => registerOf(registers, booking).ask.read(booking));
    checkBooking(booking, `${status} ${end}`, page, mayBeLate);
    const own = new Set(page.calls.map(({ id }) => id));
    assert(own.isDisjointFrom(ids), `booking ${booking} has the id of another's step`);
    own.forEach((id) => ids.add(id));
    repeats += page.calls.length - steps.reduce((sum, { attempts }) => sum + attempts, 0);
  }
  const indexed = await insist(runtime, () => Array.fromAsync(bookings.find("status")));
  const unended = indexed.filter(({ key, value }) =>
    numbers.includes(Number(key)) && (value === "running" || value === "waiting")
  );
  assertEquals(unended, [], "the index is behind");
  return repeats;
}

export function checkBooking(
  booking: number,
  end: string,
  { calls, effects }: Page,
  mayBeLate?: MayBeLate,
) {
  const booked = `completed ${booking}: ${BOOKED}`;
  const allowed = {
    confirmed: [booked],
    flaky: [booked],
    declined: [`failed Error: ${UNDONE}`],
    unconfirmed: [`failed TimeoutError: ${UNDONE}`],
    cancelled: [
      booked,
      ...[UNDONE, "reserve,charge,refund,release"].map((all) => `cancelled AbortError: ${all}`),
    ],
  }[fateOf(booking)];
  const story = `${end}: ${effects}`;
  assert(allowed.includes(story), `booking ${booking}, to be ${fateOf(booking)}, is ${story}`);
  // A step begins only when the one before it is stored, so none may begin after a later one. The
  // register may hear of them in another order, from a node or a server that was frozen.
  const order = calls.filter((call) => !mayBeLate?.(call)).sort((a, b) => a.began - b.began).map((
    { step },
  ) => STEPS.indexOf(step));
  assertEquals(order, order.toSorted(), `booking ${booking} has run a stored step again`);
  const count = (name: (call: Page["calls"][0]) => string) => new Set(calls.map(name)).size;
  const counts = [count(({ id }) => id), count(({ id, step }) => id + step)];
  const steps = count(({ step }) => step);
  assertEquals(counts, [steps, steps], `the steps of booking ${booking} do not have an id each`);
}
