// A ticket is what a thread knows one of its requests by, or 0 for none: a count, over two flags.
// The flags go wherever the ticket does, through mailboxes and forwards, and cost no one else a field.

import { type ActorKey, threadOf } from "./address.ts";

/** Its asker has a signal, so it must be looked up before its handler begins. */
export const WITHDRAWABLE = 1;
/** Some handler has run for it, and passed it on. */
export const FORWARDED = 2;
export const TICKET_STEP = 4;
/** The count wraps after this: so late that no answer can still be on its way, and ids stay exact. */
export const LAST_COUNT = 2 ** 43 - 1;

export function countOf(ticket: number): number {
  return (ticket - (ticket & TICKET_STEP - 1)) / TICKET_STEP;
}

/** Names a request in the whole engine, by the thread that waits for it and its ticket there. */
export function requestId(sender: ActorKey, ticket: number): number {
  return countOf(ticket) * 256 + threadOf(sender);
}

export function forwarded(ticket: number): number {
  return ticket <= 0 ? 0 : ticket - (ticket & FORWARDED) + FORWARDED;
}

/** How a turn keeps a ticket whose answer it no longer owes. */
export function notOwed(ticket: number): number {
  return ticket > 0 ? -ticket : ticket;
}
