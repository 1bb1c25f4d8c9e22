import { isGenerator } from "../../actors/streams.ts";
import { methodNamed } from "../../records/method.ts";
import type { VirtualActors } from "../../thread/virtual_actors.ts";
import { follow } from "../commit/outcome.ts";
import { nextTime } from "../features/cron.ts";
import { type Body, decodeBody } from "../features/messages.ts";
import { titleOf } from "../keys.ts";
import type { Progress, TableChange } from "../stores/changes.ts";
import { MESSAGES_PER_PAGE, PAGE_BYTES, type QueuedMessage } from "../stores/store.ts";
import type { Activation } from "./activation.ts";
import { backoffAfter } from "./alarms.ts";
import { type Meter, textOf } from "./meter.ts";
import type { QueuedTurn } from "./queued_turns.ts";

/**
 * How many crashes in a row set a message aside: `maxAttempts`, within these bounds. The first two
 * may be the fault of any message that runs at the same time.
 */
const LEAST_CRASHES = 3;
const MOST_CRASHES = 5;
/** Milliseconds over which such suspects are spread, so that one of them is not blamed for another. */
const SUSPECT_SPREAD = 500;

/** What a delivery needs of its host. */
export interface DeliveryHome {
  readonly name: string;
  readonly actors: VirtualActors;
  readonly meter: Meter;
  readonly maxAttempts: number;
  /** A message that was due before this may have been begun by a process that has died. */
  readonly openedAt: number;
  activate(key: string): Activation;
  post(key: string, changes: TableChange[]): Promise<void>;
  /** Reads the first of a key's messages that are due. */
  inbox(key: string, limit: number): Promise<QueuedMessage[]>;
  /** The store has a message for this time. */
  expect(time: number | undefined): void;
}

/** How a message's turn has ended. With neither part, no handler has run. */
interface Ending {
  readonly failure?: { readonly error: unknown };
  /** Resolves when its removal is on disk. */
  readonly stored?: Promise<void>;
}

/**
 * Has a key handle one page of its queued messages, one after another. The next begins when a handler
 * has ended, and not when its commit has, so a page shares few commits.
 */
export class Delivery {
  readonly #home: DeliveryHome;
  readonly #key: string;
  /** Whether the key is still this host's, and has been all along. */
  readonly #mayGoOn: () => boolean;
  /** Resolves when the commits of the messages so far are over. */
  #commits: Promise<unknown> | undefined = undefined;
  /** The first message whose commit has failed. */
  #unstored: { readonly message: QueuedMessage; readonly error: unknown } | undefined = undefined;

  constructor(home: DeliveryHome, key: string, mayGoOn: () => boolean) {
    this.#home = home;
    this.#key = key;
    this.#mayGoOn = mayGoOn;
  }

  /** Tells whether more messages may be due. Rejects if the store fails. */
  async run(): Promise<boolean> {
    const page = await this.#home.inbox(this.#key, MESSAGES_PER_PAGE);
    let whole = this.#mayGoOn();
    if (whole) await this.#markRecovered(page);
    try {
      for (let at = 0; whole && at < page.length; at++) whole = await this.#deliver(page[at]);
    } finally {
      await this.#commits;
    }
    if (this.#unstored !== undefined && this.#mayGoOn()) {
      const { message, error } = this.#unstored;
      // The fault may be that of another message in the same commit. Next time it has one of its own.
      if (await this.#isStillDue(message)) await this.#fail(message, error, message.attempts > 0);
      else this.#home.expect(message.due);
    }
    const bytes = page.reduce((sum, { body }) => sum + (body?.length ?? 0), 0);
    return !whole || this.#unstored !== undefined || page.length === MESSAGES_PER_PAGE ||
      bytes > PAGE_BYTES;
  }

  /**
   * To count the crashes that a message causes, its start must be stored first. That would double the
   * commits, so it is done only for the messages that a process finds as it opens the name.
   */
  #markRecovered(page: QueuedMessage[]): Promise<void> | undefined {
    const marks = page.filter(({ crashes, due }) => crashes === 0 && due < this.#home.openedAt)
      .map((message) => progressOf(message, { crashes: 1 }));
    return marks.length === 0 ? undefined : this.#home.post(this.#key, marks);
  }

  /** Tells whether the rest of the page still holds. */
  async #deliver(message: QueuedMessage): Promise<boolean> {
    const { actors, maxAttempts } = this.#home;
    const { attempts, crashes } = message;
    const isAlone = attempts > 0 || crashes > 0;
    if (isAlone) await this.#commits;
    if (crashes >= LEAST_CRASHES - 1) await actors.clock.sleep(actors.random() * SUSPECT_SPREAD);
    if (!this.#isSound()) return false;
    if (crashes >= Math.min(Math.max(maxAttempts, LEAST_CRASHES), MOST_CRASHES)) {
      const error = new Error(`the process died ${crashes} times as it was handled`);
      this.#home.meter.failed(this.#key, error);
      await this.#setAside(message, error);
      return true;
    }
    const { failure, stored } = await this.#takeTurn(message);
    if (stored !== undefined) {
      const noted = stored.catch((error) => this.#unstored ??= { message, error });
      this.#commits = this.#commits === undefined ? noted : this.#commits.then(() => noted);
      if (isAlone) await this.#commits;
      return true;
    }
    await this.#commits;
    if (failure !== undefined && this.#isSound()) await this.#fail(message, failure.error, true);
    // A stop is no crash.
    else if (crashes > 0) await this.#home.post(this.#key, [progressOf(message, {})]);
    return false;
  }

  /** A commit that has failed may yet have been stored, and have moved a schedule to its next time. */
  async #isStillDue({ serial, due }: QueuedMessage): Promise<boolean> {
    const page = await this.#home.inbox(this.#key, MESSAGES_PER_PAGE);
    return page.some((each) => each.serial === serial && each.due === due);
  }

  #isSound(): boolean {
    return this.#unstored === undefined && this.#mayGoOn();
  }

  #takeTurn(message: QueuedMessage): Promise<Ending> {
    const { promise, resolve } = Promise.withResolvers<Ending>();
    const fail = (error: unknown): void => resolve({ failure: { error } });
    let body: Body;
    try {
      if (message.body === undefined) {
        throw new Error("its row is damaged: the checksum does not match");
      }
      body = decodeBody(message.body);
    } catch (error) {
      this.#warn(message, error);
      fail(error);
      return promise;
    }
    const run = (turn: QueuedTurn): unknown => {
      if (!this.#isSound()) return resolve({});
      const check = this.#prepare(message, turn);
      if (check === undefined) return this.#handle(message, body, turn, resolve);
      return check.then(
        (go) => go ? this.#handle(message, body, turn, resolve) : resolve({}),
        fail,
      );
    };
    const { queuedTurns } = this.#home.activate(this.#key);
    queuedTurns.take(methodNamed(message.method), body.headers, run, fail);
    return promise;
  }

  /** What must wait for the store right before the handler. Tells whether that is to run. */
  #prepare(message: QueuedMessage, { session }: QueuedTurn): Promise<boolean> | undefined {
    const { crashes, id, serial } = message;
    if (id === undefined && crashes === 0) return undefined;
    return (async () => {
      await session.writing;
      // It may have been dequeued or replaced while it waited for its turn.
      const [first] = id === undefined ? [message] : await this.#home.inbox(this.#key, 1);
      if (first?.serial !== serial) return false;
      if (crashes > 0) {
        await this.#home.post(this.#key, [progressOf(message, { crashes: crashes + 1 })]);
      }
      return this.#isSound();
    })();
  }

  #handle(
    message: QueuedMessage,
    { args, schedule }: Body,
    { session, handler, transact }: QueuedTurn,
    end: (ending: Ending) => void,
  ): unknown {
    if (handler === undefined) {
      const error = new TypeError("the entity has no such method");
      this.#warn(message, error);
      return end({ failure: { error } });
    }
    let due: number | undefined;
    const finish = (result: unknown): unknown => {
      // Its body has not begun, and would run after the message was gone.
      if (isGenerator(result)) {
        throw new TypeError("Cannot stream: nobody reads a queued message's reply");
      }
      due = schedule && nextTime(schedule, Math.max(message.due, this.#home.actors.wallTime()));
      session.record(
        due === undefined
          ? { kind: "handled", serial: message.serial }
          : progressOf(message, { due, attempts: 0, crashes: 0, error: undefined }),
      );
      return result;
    };
    return follow(() => transact(() => follow(() => handler(...args), finish)), (result) => {
      const stored = session.durable ?? Promise.resolve();
      end({ stored: due === undefined ? stored : stored.then(() => this.#home.expect(due)) });
      return result;
    }, (error) => {
      end({ failure: { error } });
      // As that of a told handler, it is logged and replaces the instance.
      throw error;
    });
  }

  async #fail(message: QueuedMessage, error: unknown, maySetAside: boolean): Promise<void> {
    const { actors, maxAttempts } = this.#home;
    const attempts = message.attempts + 1;
    if (maySetAside && attempts >= maxAttempts) {
      return await this.#setAside({ ...message, attempts }, error);
    }
    const due = actors.wallTime() + backoffAfter(attempts, actors.random());
    const progress = { due, attempts, crashes: 0, error: textOf(error) };
    await this.#home.post(this.#key, [progressOf(message, progress)]);
    this.#home.expect(due);
  }

  async #setAside(message: QueuedMessage, error: unknown): Promise<void> {
    const progress = { due: undefined, error: textOf(error) };
    await this.#home.post(this.#key, [progressOf(message, progress)]);
    this.#home.actors.log("error", `${this.#describe(message)} is set aside`, error);
  }

  #warn(message: QueuedMessage, error: unknown): void {
    this.#home.meter.failed(this.#key, error);
    this.#home.actors.log("error", `${this.#describe(message)} cannot be handled`, error);
  }

  #describe({ method }: QueuedMessage): string {
    return `The queued message ${JSON.stringify(method)} for ${
      titleOf(this.#key, this.#home.name)
    }`;
  }
}

function progressOf(message: QueuedMessage, change: Partial<Progress>): TableChange {
  const { serial, due, attempts, crashes, error } = message;
  return { kind: "progress", serial, progress: { due, attempts, crashes, error, ...change } };
}
