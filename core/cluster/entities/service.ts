// How a core calls an object of the main thread, which has the connection to NATS.

import type { Runtime } from "../../actors/actor.ts";
import type { Cell } from "../../actors/cell.ts";
import { threadRefTo } from "../../entities/internals.ts";
import type { ActorKey } from "../../records/address.ts";
import type { Ref } from "../../send/ref.ts";
import type { Cells, Mail } from "../remote/cells.ts";

/** Starts a stand-in for `service`, whose methods give a promise, a generator or nothing. */
export function startService(cells: Cells, service: object): Cell {
  const { replies } = cells.thread;
  const send = (mail: Mail): void => {
    const { method, args, asker: { sender, ticket } } = mail;
    const result = Reflect.apply(Reflect.get(service, method.name), service, args) as
      | Promise<unknown>
      | AsyncIterable<unknown>
      | undefined;
    if (result instanceof Promise) {
      result.then(
        (value) => replies.result(sender, ticket, method, value),
        (error) => replies.thrown(sender, ticket, error),
      );
    } else if (result !== undefined) {
      // A stream is a turn of its own, which cannot begin within this one.
      queueMicrotask(() => cells.stream(mail, result));
    }
  };
  return cells.startStandIn({ send, window: () => Promise.resolve(1) });
}

export function serviceAt<Service>(runtime: Runtime, standIn: ActorKey): Ref<Service> {
  return threadRefTo(runtime, standIn) as Ref as Ref<Service>;
}
