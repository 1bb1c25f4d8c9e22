// What each core of a node that has entities loads. It must not import the NATS client.

import { Actor } from "../../actors/actor.ts";
import { RELAY } from "../../actors/interceptor.ts";
import "../../entities/directory.ts";
import "../../entities/handles.ts";
import type { ActorKey } from "../../records/address.ts";
import type { StopReason } from "../../records/reports.ts";
import "./jetstream/store.ts";
import "./placement/lease_deadline.ts";
import { serviceAt } from "./service.ts";

export const CORE_MODULE: string = import.meta.url;

/** Loading this module is all that it takes for a thread to know the sendable classes. */
export function extend(): void {}

export interface ShutdownListener {
  /** The hosts are about to stop. */
  shut(): Promise<void>;
}

/**
 * An engine stops its youngest actors first. This one starts after the hosts, so it stops just
 * before.
 */
export class ShutdownNotifier extends Actor {
  static module = import.meta.url;
  static [RELAY] = true;
  readonly #listener: ActorKey;

  constructor(listener: ActorKey) {
    super();
    this.#listener = listener;
  }

  protected override async onStop({ kind }: StopReason): Promise<void> {
    if (kind === "shutdown") await serviceAt<ShutdownListener>(this.ctx, this.#listener).ask.shut();
  }
}
