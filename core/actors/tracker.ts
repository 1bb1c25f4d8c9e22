import type { Method } from "../records/method.ts";
import type { Cell } from "./cell.ts";

/** Follows a thread's turns for an inspector, which must know whose they are if it gets stuck. */
export interface TurnTracker {
  /** An entity is about to get work. Its key is not among the engine's labels. */
  expect(cell: Cell, key: string): void;
  /** A turn has begun to await, or what it awaits has come. */
  mayGoOn(cell: Cell, method: Method): void;
  /** A turn that has awaited is over. */
  ended(cell: Cell, method: Method): void;
}
