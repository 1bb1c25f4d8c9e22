// The databases that an engine has open, each with a thread of its own. Only core 0 uses this.

import { basename, dirname, join, resolve } from "node:path";
import { type Command, errorOf, type Fault, faultOf } from "./protocol.ts";

// Never called: it makes the worker's module a dependency, so that it is cached with the rest.
void (() => import("./worker.ts"));

const MAX_LINKS = 40;

/** The use of one name in a database. */
export interface Claim {
  /** Gives a port for one host. */
  connect(): MessagePort;
  /** Resolves when the database is closed, if this was its last name. */
  release(): Promise<void>;
}

const databases = new Map<string, DatabaseThread>();

/** Opens a database unless it is open, and reserves a name in it. */
export async function claim(path: string, name: string): Promise<Claim> {
  try {
    const real = await realPathOf(path);
    for (let closing; (closing = databases.get(real)?.closing) !== undefined;) await closing;
    const database = databases.get(real) ?? new DatabaseThread(real);
    return await database.claim(name);
  } catch (error) {
    const { fault, message } = faultOf(error);
    throw errorOf({ fault, message: `Cannot open the store ${JSON.stringify(path)}: ${message}` });
  }
}

class DatabaseThread {
  closing: Promise<void> | undefined = undefined;
  readonly #path: string;
  readonly #worker: Worker;
  readonly #names = new Set<string>();
  readonly #opened: Promise<void>;

  constructor(path: string) {
    this.#path = path;
    this.#worker = new Worker(new URL("./worker.ts", import.meta.url), { type: "module" });
    this.#opened = this.#request({ type: "open", path });
    databases.set(path, this);
  }

  async claim(name: string): Promise<Claim> {
    if (this.#names.has(name)) {
      throw new Deno.errors.AlreadyExists(`the name ${JSON.stringify(name)} is open already`);
    }
    this.#names.add(name);
    try {
      await this.#opened;
    } catch (error) {
      await this.#release(name);
      throw error;
    }
    return { connect: () => this.#connect(name), release: () => this.#release(name) };
  }

  #connect(name: string): MessagePort {
    const { port1: port, port2 } = new MessageChannel();
    this.#worker.postMessage({ type: "connect", name, port } satisfies Command, [port]);
    return port2;
  }

  async #release(name: string): Promise<void> {
    this.#names.delete(name);
    this.#worker.postMessage({ type: "disconnect", name } satisfies Command);
    if (this.#names.size === 0) await (this.closing = this.#close());
  }

  async #close(): Promise<void> {
    // All that was saved is in the log, whatever becomes of the tidying up.
    await this.#opened.then(() => this.#request({ type: "close" })).catch(() => {});
    this.#worker.terminate();
    databases.delete(this.#path);
  }

  #request(command: Command): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#worker.onmessage = ({ data }: MessageEvent<Fault | null>) =>
        data === null ? resolve() : reject(errorOf(data));
      this.#worker.onerror = (event) => {
        event.preventDefault();
        reject(new Error(event.message));
      };
      this.#worker.postMessage(command);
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
