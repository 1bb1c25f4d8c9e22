// The open databases, each with a thread of its own. They are kept by the main thread, because Deno
// takes a whole second to start a worker from a worker.

import { basename, dirname, extname, join, resolve } from "node:path";
import type { Resource } from "../../../../io/owned.ts";
import { transfer } from "../../../codec/transfer.ts";
import { keepAlive } from "../../../main/host.ts";
import type { ActorKey } from "../../../records/address.ts";
import { extensions } from "../../../thread/extensions.ts";
import type { Thread } from "../../../thread/thread.ts";
import { BUNDLED, WORKER_URL } from "../../../thread/worker.ts";
import { errorOf, type Fault, faultOf } from "../port/protocol.ts";
import type { Command } from "./worker.ts";

const WORKER_NAME = "troupe-store";
/** In a package for npm, this file and that one end in ".js". */
const WORKER_FILE = `./worker${extname(import.meta.url)}`;

// A bundle is the thread's module too. This also has the worker's file cached with the rest.
if (BUNDLED && Reflect.get(globalThis, "name") === WORKER_NAME) void import("./worker.ts");

const EXTENSION = "entity stores";
const MAX_LINKS = 40;

/** The use of one name in a database. */
export interface Claim {
  /** The same by whatever links the file is reached. */
  readonly realPath: string;
  /** One for each host. */
  readonly ports: MessagePort[];
  /** Resolves when the database is closed, if this was its last name. */
  release(): Promise<void>;
}

/** Without `use`, it ends the claim of that actor. */
interface ClaimChange {
  readonly holder: ActorKey;
  readonly use?: { readonly path: string; readonly name: string; readonly ports: MessagePort[] };
}

type Held = Resource & { readonly realPath: string };

const databases = new Map<string, DatabaseThread>();
const claims = new WeakMap<Thread, Map<ActorKey, Promise<Held>>>();

extensions.set(EXTENSION, extend);

/** Opens a database unless it is open, and reserves a name in it. Any thread may call it. */
export async function claim(
  { peers }: Thread,
  holder: ActorKey,
  path: string,
  name: string,
): Promise<Claim> {
  const send = (change: ClaimChange): Promise<unknown> =>
    peers.query(peers.main).extend(import.meta.url, change, EXTENSION);
  const channels = peers.cores.map(() => new MessageChannel());
  const ports = channels.map(({ port1 }) => port1);
  try {
    const realPath = await send({
      holder,
      use: { path, name, ports: channels.map(({ port2 }) => transfer(port2)) },
    }) as string;
    return { realPath, ports, release: async () => void await send({ holder }) };
  } catch (error) {
    ports.forEach((port) => port.close());
    throw error;
  }
}

/** The main thread's side of `claim`. A new claim gives the real path. */
export async function extend(main: Thread, change: unknown): Promise<string | undefined> {
  const { holder, use } = change as ClaimChange;
  const held = claims.get(main) ?? new Map<ActorKey, Promise<Held>>();
  claims.set(main, held);
  if (use === undefined) {
    const resource = await held.get(holder);
    held.delete(holder);
    return void await resource?.close();
  }
  held.set(holder, open(main, use));
  try {
    return (await held.get(holder)!).realPath;
  } catch (error) {
    held.delete(holder);
    use.ports.forEach((port) => port.close());
    const { fault, message } = faultOf(error);
    const action = `open the store ${JSON.stringify(use.path)}`;
    throw errorOf({ fault, message: `Cannot ${action}: ${message}` });
  }
}

async function open(
  main: Thread,
  { path, name, ports }: ClaimChange["use"] & object,
): Promise<Held> {
  const real = await realPathOf(path);
  for (let closing; (closing = databases.get(real)?.closing) !== undefined;) await closing;
  const database = databases.get(real) ?? new DatabaseThread(real);
  await database.claim(name, ports);
  // As the engine's own, it also ends if a core is lost before it could release it.
  const owner = main.ownerOf(main.cells.root);
  let released: Promise<void> | undefined;
  const close = (): Promise<void> => {
    owner.release(resource);
    return released ??= database.release(name);
  };
  const resource: Held = { realPath: real, close, abort: close };
  owner.keep(resource);
  return resource;
}

class DatabaseThread {
  closing: Promise<void> | undefined = undefined;
  readonly #path: string;
  readonly #worker: Worker;
  readonly #names = new Set<string>();
  readonly #opened: Promise<void>;

  constructor(path: string) {
    this.#path = path;
    const module = BUNDLED ? WORKER_URL : new URL(WORKER_FILE, import.meta.url);
    this.#worker = new Worker(module, { type: "module", name: WORKER_NAME });
    // Whether the process lives on is for the engine to say, or `deno serve` would never end.
    keepAlive(this.#worker, false);
    this.#opened = this.#answer().then(() => this.#request({ type: "open", path }));
    databases.set(path, this);
  }

  async claim(name: string, ports: MessagePort[]): Promise<void> {
    if (this.#names.has(name)) {
      throw new Deno.errors.AlreadyExists(`the name ${JSON.stringify(name)} is open already`);
    }
    this.#names.add(name);
    try {
      await this.#opened;
    } catch (error) {
      await this.release(name);
      throw error;
    }
    this.#worker.postMessage({ type: "connect", name, ports } satisfies Command, ports);
  }

  async release(name: string): Promise<void> {
    this.#names.delete(name);
    this.#worker.postMessage({ type: "disconnect", name } satisfies Command);
    if (this.#names.size === 0) await (this.closing = this.#close());
  }

  async #close(): Promise<void> {
    keepAlive(this.#worker, true);
    // All that was saved is in the log, whatever becomes of the tidying up.
    await this.#opened.then(() => this.#request({ type: "close" })).catch(() => {});
    this.#worker.terminate();
    databases.delete(this.#path);
  }

  #request(command: Command): Promise<void> {
    this.#worker.postMessage(command);
    return this.#answer();
  }

  #answer(): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#worker.onmessage = ({ data }: MessageEvent<Fault | null>) =>
        data === null ? resolve() : reject(errorOf(data));
      this.#worker.onerror = (event) => {
        event.preventDefault();
        reject(new Error(event.message));
      };
    });
  }
}

/** The one name of a file, by whatever links it is reached, also if it does not exist yet. */
async function realPathOf(path: string): Promise<string> {
  for (let links = 0; links < MAX_LINKS; links++) {
    const folder = await Deno.realPath(dirname(path)).catch((error) => {
      if (!(error instanceof Deno.errors.NotFound)) throw error;
      throw new Deno.errors.NotFound("its folder does not exist");
    });
    path = join(folder, basename(path));
    const target = await Deno.readLink(path).catch(() => undefined);
    if (target === undefined) return path;
    path = resolve(folder, target);
  }
  throw new Deno.errors.FilesystemLoop("it is a loop of links");
}
