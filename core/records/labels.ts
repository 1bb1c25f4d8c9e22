import { Buffer } from "node:buffer";
import type { SymbolTable } from "../codec/symbols.ts";
import { type ActorKey, idOf, SLOT_MASK, threadOf } from "./address.ts";
import { classNameOf, nameSpawnedBy } from "./class_name.ts";
import { type Method, NAMELESS } from "./method.ts";

/** A name's entry is its actor's key, a length, and UTF-16 units. */
const NAME_BYTES = 128;
const NAME_START = 10;
const NAME_UNITS = (NAME_BYTES - NAME_START) / 2;
/** Of a thread's part, a fifth is for names. */
const PARTS = 5;

/**
 * The class and name of each actor, in shared memory, so that any thread can say at once whom an
 * error or a `Ref` is about, also after it has gone. A thread writes only its own part.
 *
 * A slot only ever has actors of one class, which is kept as the id of the method that spawns it.
 * Names share their places, so with thousands on one core some are left out.
 */
export class Labels {
  readonly #bytes: Buffer;
  readonly #perThread: number;
  readonly #nameBytes: number;
  readonly #symbolsOf: (thread: number) => SymbolTable;

  constructor(
    memory: SharedArrayBuffer,
    threads: number,
    symbolsOf: (thread: number) => SymbolTable,
  ) {
    this.#bytes = Buffer.from(memory);
    this.#perThread = memory.byteLength / threads;
    this.#nameBytes = this.#perThread / PARTS;
    this.#symbolsOf = symbolsOf;
  }

  /** Each thread gets room for the classes of `2 * size` slots, and for `size / 128` names. */
  static allocate(threads: number, size: number): SharedArrayBuffer {
    return new SharedArrayBuffer(threads * PARTS * size);
  }

  setClass(actor: ActorKey, spawnMethod: Method): void {
    const at = this.#classAt(actor);
    if (at >= 0 && spawnMethod.listed && spawnMethod !== NAMELESS) {
      this.#bytes.writeUInt16LE(spawnMethod.id, at);
    }
  }

  setName(actor: ActorKey, name: string): void {
    const at = this.#nameAt(actor);
    const text = name.length > NAME_UNITS ? `${name.slice(0, NAME_UNITS - 1)}…` : name;
    this.#bytes.writeDoubleLE(0, at);
    this.#bytes.writeUInt16LE(text.length, at + 8);
    this.#bytes.write(text, at + NAME_START, "utf16le");
    this.#bytes.writeDoubleLE(actor, at);
  }

  hasName(actor: ActorKey): boolean {
    return this.#bytes.readDoubleLE(this.#nameAt(actor)) === actor;
  }

  /** Such as `Bank "main"`, or nothing for an actor in another process. */
  labelOf(actor: ActorKey, name: string | undefined = this.nameOf(actor)): string {
    return [this.classOf(actor), name === undefined ? "" : JSON.stringify(name)].join(" ").trim();
  }

  /** Such as `actor w9f20pyl:0.1.0 (Bank "main")`. */
  describe(engineId: string, actor: ActorKey, name?: string): string {
    const label = this.labelOf(actor, name);
    return `actor ${idOf(engineId, actor)}${label && ` (${label})`}`;
  }

  classOf(actor: ActorKey): string {
    const at = this.#classAt(actor);
    const id = at < 0 ? 0 : this.#bytes.readUInt16LE(at);
    const name = id === 0 ? "" : this.#symbolsOf(threadOf(actor)).names.read(id);
    return name && classNameOf(nameSpawnedBy({ name }).key);
  }

  nameOf(actor: ActorKey): string | undefined {
    if (!this.hasName(actor)) return undefined;
    const at = this.#nameAt(actor);
    const start = at + NAME_START;
    const name = this.#bytes.toString(
      "utf16le",
      start,
      start + 2 * this.#bytes.readUInt16LE(at + 8),
    );
    // Its thread may have given the place to another meanwhile.
    return this.hasName(actor) ? name : undefined;
  }

  #classAt(actor: ActorKey): number {
    const offset = this.#nameBytes + 2 * (actor & SLOT_MASK);
    return offset < this.#perThread ? threadOf(actor) * this.#perThread + offset : -1;
  }

  #nameAt(actor: ActorKey): number {
    return threadOf(actor) * this.#perThread + (actor & SLOT_MASK) * NAME_BYTES % this.#nameBytes;
  }
}
