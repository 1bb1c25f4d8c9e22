// Metadata goes with mail, and means nothing to the engine. It has records of its own, so that mail
// without any is written and read as it always is. One such record holds for all the mail that
// follows it on its channel:
//
//   no values     that mail has no metadata
//   slot, value   it has this, which the receiver is to keep in the slot
//   slot          it has what the slot holds

import { keyOfThread } from "../records/address.ts";
import { methodNamed } from "../records/method.ts";
import { METADATA } from "../records/record.ts";
import type { Peers } from "../records/services.ts";
import { requestWriter } from "./method_writer.ts";
import type { Outbox } from "./outbox.ts";
import { Route } from "./route.ts";

/** About so many requests can take turns on a channel without their metadata being sent again. */
const SLOTS = 1024;

let made = 0;

/** A sendable value for mail to carry. Giving the same instance again saves sending the value. */
export class Metadata {
  readonly slot: number = made = (made + 1) % SLOTS;
  constructor(readonly value: unknown) {}
}

/** What one receiver has been told. */
interface Told {
  readonly route: Route;
  readonly slots: (Metadata | undefined)[];
  /** It is `null` while that is not known. */
  current: Metadata | undefined | null;
}

/** From now on, all of a thread's mail carries what `outgoing` gives in its sender's call. */
export function sendMetadata(
  outbox: Outbox,
  { all, self }: Peers,
  outgoing: () => Metadata | undefined,
): void {
  const writer = requestWriter(methodNamed("(metadata)"));
  const receivers = all.map((thread): Told => ({
    route: new Route(outbox, keyOfThread(thread), keyOfThread(self)),
    slots: new Array(SLOTS).fill(undefined),
    current: undefined,
  }));
  Route.beforeMail(outbox, (thread) => {
    const metadata = outgoing();
    const told = receivers[thread];
    if (metadata === told.current) return;
    const { route, slots } = told;
    // A sender that runs out of stack leaves it open whether the record went.
    told.current = null;
    if (metadata === undefined) writer.write.call(route, METADATA, 0);
    else if (slots[metadata.slot] === metadata) {
      writer.write.call(route, METADATA, 0, metadata.slot);
    } else {
      slots[metadata.slot] = undefined;
      writer.write.call(route, METADATA, 0, metadata.slot, metadata.value);
      slots[metadata.slot] = metadata;
    }
    told.current = metadata;
  });
}
