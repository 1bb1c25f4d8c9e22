// An engine's stores, each with a thread of its own. They are kept by the main thread, because Deno
// takes a whole second to start a worker from a worker.

import { extname } from "node:path";
import type { Resource } from "../../../../io/owned.ts";
import { keepAlive } from "../../../main/host.ts";
import type { Thread } from "../../../thread/thread.ts";
import { BUNDLED, WORKER_URL } from "../../../thread/worker.ts";
import type { Command } from "./control.ts";

const WORKER_NAME = "troupe-postgres";
/** In a package for npm, this file and that one end in ".js". */
const WORKER_FILE = `./worker${extname(import.meta.url)}`;

// A bundle is the thread's module too. This also has the worker's files cached with the rest.
if (BUNDLED && Reflect.get(globalThis, "name") === WORKER_NAME) void import("./worker.ts");

export type Opening = Omit<Extract<Command, { type: "connect" }>, "type" | "id">;

const threads = new WeakMap<Thread, Map<string, StoreThread>>();
const connected = new Map<number, Resource>();
let lastId = 0;

/** Hands a name's ports to the thread of its store. Gives what `disconnect` takes. */
export async function connect(main: Thread, opening: Opening): Promise<number> {
  const known = threads.getOrInsert(main, new Map());
  const address = JSON.stringify(opening.address);
  const thread = known.getOrInsertComputed(
    address,
    () => new StoreThread(() => known.delete(address)),
  );
  const id = ++lastId;
  await thread.connect(id, opening);
  // As the engine's own, it also ends if a core is lost before it could disconnect.
  const owner = main.ownerOf(main.cells.root);
  let closing: Promise<void> | undefined;
  const close = (): Promise<void> => {
    owner.release(resource);
    return closing ??= thread.disconnect(id).finally(() => connected.delete(id));
  };
  const resource: Resource = { close, abort: close };
  connected.set(id, resource);
  owner.keep(resource);
  return id;
}

/** Resolves once the name has been given back. */
export async function disconnect(id: number): Promise<void> {
  await connected.get(id)?.close();
}

class StoreThread {
  readonly #worker: Worker;
  readonly #started = Promise.withResolvers<void>();
  readonly #leaving = new Map<number, () => void>();
  readonly #forget: () => void;
  #users = 0;

  constructor(forget: () => void) {
    const module = BUNDLED ? WORKER_URL : new URL(WORKER_FILE, import.meta.url);
    this.#forget = forget;
    this.#worker = new Worker(module, { type: "module", name: WORKER_NAME });
    // Whether the process lives on is for the engine to say, or `deno serve` would never end.
    keepAlive(this.#worker, false);
    this.#worker.onmessage = ({ data: id }: MessageEvent<number | null>) =>
      id === null ? this.#started.resolve() : this.#leaving.get(id)!();
    // Once it has started, an uncaught error ends the process: all its names' calls would hang.
    this.#worker.onerror = (event) => {
      event.preventDefault();
      forget();
      this.#started.reject(new Error(event.message));
    };
  }

  async connect(id: number, opening: Opening): Promise<void> {
    this.#users++;
    await this.#started.promise;
    this.#worker.onerror = null;
    const command: Command = { type: "connect", id, ...opening };
    this.#worker.postMessage(command, [opening.control, ...opening.ports]);
  }

  async disconnect(id: number): Promise<void> {
    if (--this.#users === 0) this.#forget();
    keepAlive(this.#worker, true);
    this.#worker.postMessage({ type: "disconnect", id } satisfies Command);
    await new Promise<void>((resolve) => this.#leaving.set(id, resolve));
    this.#leaving.delete(id);
    if (this.#leaving.size > 0) return;
    if (this.#users === 0) this.#worker.terminate();
    else keepAlive(this.#worker, false);
  }
}
