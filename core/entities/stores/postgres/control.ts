// What the opener of a name and the store's thread say to each other. It must not import the driver.

import { errorOf, type Fault, isFault } from "../port/protocol.ts";
import type { Due } from "../store.ts";
import type { Address } from "./address.ts";

/** What the main thread posts to the store's. A "disconnect" is answered with its id. */
export type Command =
  | {
    readonly type: "connect";
    readonly id: number;
    readonly address: Address;
    readonly name: string;
    /** The namespace, if the name is a cluster's. */
    readonly cluster: string | undefined;
    readonly control: MessagePort;
    /** One for each core's host, and any more for readers. */
    readonly ports: MessagePort[];
    readonly cores: number;
  }
  | { readonly type: "disconnect"; readonly id: number };

export interface StoredMap {
  readonly bytes: Uint8Array;
  readonly revision: number;
}

/** A host, and the partitions that it may commit in: by default all. */
export interface Placement {
  readonly host: string;
  readonly partitions: number[] | undefined;
}

/** A message has been stored. */
export interface Notice extends Due {
  readonly name: string;
}

/** The message of each failure follows a colon. */
export interface Calls {
  /** Comes first. Gives the store's id. A process then has the name, and a node may write its map. */
  open(standby: boolean): Promise<string>;
  readMap(): Promise<StoredMap | undefined>;
  writeMap(map: Uint8Array, replaces: number, hosts: Placement[]): Promise<number | undefined>;
  /** Commits are from now on those of this host in the map. Without one they fail. */
  serveAs(host: string | undefined): Promise<void>;
  /** Resolves if no commit that has failed can still take effect. */
  settle(): Promise<void>;
  /** Another node has stored messages for keys of this name. */
  wake(mail: Due[]): Promise<void>;
}

export interface Events {
  log(level: "info" | "warn", message: string): void;
  /** The server has been found to be away, or to be back. */
  outage(away: boolean): void;
  /** That host can never commit again. */
  lost(host: string, why: string): void;
  /** In a cluster: this name's commits have stored these messages. */
  enqueued(notices: Notice[]): void;
}

export type Call = [ticket: number, method: keyof Calls, args: unknown[]];
export type Reply = [ticket: number, outcome: unknown] | [event: keyof Events, args: unknown[]];

/** The opener's end of a control port. */
export class Control {
  readonly #port: MessagePort;
  readonly #pending = new Map<number, PromiseWithResolvers<unknown>>();
  #tickets = 0;
  #closed = false;

  constructor(port: MessagePort, events: Events) {
    this.#port = port;
    port.onmessage = ({ data: [to, value] }: MessageEvent<Reply>) => {
      if (typeof to === "string") return Reflect.apply(events[to], events, value as unknown[]);
      const call = this.#pending.get(to);
      this.#pending.delete(to);
      if (isFault(value)) call?.reject(errorOf(value as Fault));
      else call?.resolve(value);
    };
  }

  call<M extends keyof Calls>(method: M, ...args: Parameters<Calls[M]>): ReturnType<Calls[M]> {
    const call = Promise.withResolvers<unknown>();
    this.#pending.set(++this.#tickets, call);
    if (this.#closed) this.close();
    else this.#port.postMessage([this.#tickets, method, args] satisfies Call);
    return call.promise as ReturnType<Calls[M]>;
  }

  close(): void {
    this.#closed = true;
    this.#port.close();
    for (const { reject } of this.#pending.values()) reject(new Error("the store is closed"));
    this.#pending.clear();
  }
}
