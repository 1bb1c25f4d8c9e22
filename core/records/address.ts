// An actor is found by two numbers. Its address is its thread and its slot in that thread's
// table; its generation counts the earlier tenants of that slot. Off the fast path the two are
// joined into one key. Slot 0 is the thread itself, and the main thread comes after the cores.

export const SLOT_BITS = 23;
export const SLOT_MASK = (1 << SLOT_BITS) - 1;
/** A slot is retired after this, so that keys stay exact and are never reused. */
export const LAST_GENERATION = (1 << 22) - 1;
export const MAX_CORES = 128;

const ADDRESSES = 2 ** 31;

/** An actor's address and generation in one number. */
export type ActorKey = number;

/** The same as two numbers, which unlike a key are never boxed. */
export interface Place {
  readonly address: number;
  readonly generation: number;
}

export function placeOf(key: ActorKey): Place {
  return { address: addressOf(key), generation: generationOf(key) };
}

export function keyOf(address: number, generation: number): ActorKey {
  return generation * ADDRESSES + address;
}

export function addressOf(key: ActorKey): number {
  return key & 0x7fffffff;
}

export function generationOf(key: ActorKey): number {
  return key / ADDRESSES | 0;
}

export function threadOf(key: ActorKey): number {
  return addressOf(key) >> SLOT_BITS;
}

/** The key of a thread's own slot, which sends and receives for the runtime. */
export function keyOfThread(thread: number): ActorKey {
  return thread << SLOT_BITS;
}

export function isActor(key: ActorKey): boolean {
  return (key & SLOT_MASK) !== 0;
}

/** The id that users see. */
export function idOf(engineId: string, key: ActorKey): string {
  return `${engineId}:${threadOf(key)}.${key & SLOT_MASK}.${generationOf(key)}`;
}

/** Who is waiting for an answer. */
export interface Asker {
  readonly sender: ActorKey;
  readonly ticket: number;
}
