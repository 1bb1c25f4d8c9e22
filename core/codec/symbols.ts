import { Buffer } from "node:buffer";

/** The id of a text that found no place in its table, and has to be spelled out each time. */
export const UNLISTED = 0xffff;

/** An append-only table of texts in shared memory. Each slot is a length, then UTF-16 units. */
export class TextTable {
  readonly #slots: Buffer;
  readonly #slotBytes: number;
  #count = 0;

  constructor(memory: SharedArrayBuffer, offset: number, size: TableSize) {
    this.#slots = Buffer.from(memory, offset, size.slots * size.slotBytes);
    this.#slotBytes = size.slotBytes;
  }

  /** How much of it is unused, from 0 to 1. */
  get freeShare(): number {
    return 1 - this.#count * this.#slotBytes / this.#slots.length;
  }

  /** Gives the new entry's id, or `UNLISTED` if the text is too long or the table is full. */
  add(text: string): number {
    const start = this.#count * this.#slotBytes;
    if (start === this.#slots.length || 2 + text.length * 2 > this.#slotBytes) return UNLISTED;
    this.#slots.writeUInt16LE(text.length, start);
    this.#slots.write(text, start + 2, "utf16le");
    return this.#count++;
  }

  read(id: number): string {
    const start = id * this.#slotBytes + 2;
    return this.#slots.toString("utf16le", start, start + 2 * this.#slots.readUInt16LE(start - 2));
  }
}

interface TableSize {
  readonly slots: number;
  readonly slotBytes: number;
}

const NAMES: TableSize = { slots: 4096, slotBytes: 512 };
const SHAPES: TableSize = { slots: 2048, slotBytes: 4096 };
const SHAPES_OFFSET = NAMES.slots * NAMES.slotBytes;
const BYTES = SHAPES_OFFSET + SHAPES.slots * SHAPES.slotBytes;

/**
 * The names and object shapes that one thread abbreviates to ids.
 *
 * Only that thread writes it, and always before it publishes a record that uses the id. Readers
 * look an id up the first time they meet it, so no definitions travel in the rings and a record
 * means the same whichever ring it is in. The size is fixed; untouched pages cost nothing.
 */
export class SymbolTable {
  readonly names: TextTable;
  readonly shapes: TextTable;

  constructor(readonly memory: SharedArrayBuffer = new SharedArrayBuffer(BYTES)) {
    this.names = new TextTable(memory, 0, NAMES);
    this.shapes = new TextTable(memory, SHAPES_OFFSET, SHAPES);
  }
}

/** This thread's symbol table. */
export const ownSymbols: SymbolTable = new SymbolTable();
