import { Actor, type ActorClass } from "../../actors/actor.ts";
import { exportOwn } from "../../actors/classes/class_exports.ts";
import { inbox } from "../../actors/inbox.ts";
import { RELAY } from "../../actors/interceptor.ts";
import type { ActorKey, Asker } from "../../records/address.ts";
import type { ClassName } from "../../records/class_name.ts";
import { type Method, methodNamed } from "../../records/method.ts";
import { VirtualActors } from "../../thread/virtual_actors.ts";
import { failure } from "../commit/session.ts";
import { directoryOf } from "../directory.ts";
import { unseal } from "../envelope.ts";
import { FIND } from "../features/indexes.ts";
import { tablesOf } from "../features/limits.ts";
import { classNamed, internalsOf, threadRefTo } from "../internals.ts";
import type { LostSaves } from "../lost_saves.ts";
import { type Settings, shareOf } from "../options.ts";
import type { Position } from "../stores/changes.ts";
import type { Due, Range, Store, StoreConnector } from "../stores/store.ts";
import { CrashableHost } from "./crashable.ts";
import { Host } from "./host.ts";
import type { Lease } from "./lease_watch.ts";
import type { Resolver } from "./lookup_router.ts";
import { Lookups } from "./lookups.ts";
import { hostsOn } from "./readings.ts";

const CLOSING = methodNamed("(closing)");

/** What whoever places the keys asks of a host. Each comes behind the mail that it has sent. */
export interface HostControl extends Resolver {
  "(open)"(settings: Settings, connector: StoreConnector): void;
  /** When it expires, the host loses its keys without being told. */
  "(lease)"(lease: Lease): void;
  "(acquire)"(partitions: number[], withheld: string[]): void;
  "(admit)"(keys: string[]): void;
  "(expect)"(work: Due[]): void;
  /** Mail that no handler has begun goes back to `gateway`. */
  "(release)"(partitions: number[], grace: number, gateway: ActorKey): Promise<void>;
  "(lingering)"(): string[];
  "(lose)"(): Promise<void>;
  "(keys)"(): AsyncIterable<string[]>;
  "(find)"(index: string, range: Range): Promise<Position[]>;
  "(peek)"(key: string): Promise<Uint8Array | undefined>;
  "(drain)"(): Promise<void>;
  /** A close begins. This is answered as the host ends. */
  "(closing)"(): LostSaves;
}

/** The actor of a `Host`, in one engine and in a cluster alike. Any other message is a key's. */
export class EntityHost extends Actor {
  static module = import.meta.url;
  static reentrant = true;
  static [RELAY] = true;

  constructor(className: ClassName) {
    super();
    const { ctx } = this;
    let Class: ActorClass;
    let host: Host;
    let crashable: CrashableHost | undefined;
    const closers: Asker[] = [];
    const lost: LostSaves = { count: 0, first: undefined };
    const control: HostControl = {
      "(open)"(settings, connector) {
        const { thread, cell } = internalsOf(ctx);
        // Arguments that cannot be copied for each instance fail now, and not with every key.
        const args = thread.copyArguments(settings.args, cell, false);
        hostsOn(thread).set(cell.key, () => host);
        ctx.signal.addEventListener("abort", () => hostsOn(thread).delete(cell.key));
        const store = connector.connect(ctx, (time) => host.alarms.expect(time));
        const actors = new VirtualActors(thread, cell, Class, settings.name);
        const share = { ...shareOf(settings, ctx.core, ctx.cores), args };
        const make = (store: Store): Host => {
          const lookups = new Lookups(actors, directoryOf(thread), share, connector.storeId);
          return host = new Host(actors, store, lookups, share);
        };
        const { crashes } = thread.platform;
        if (crashes === undefined) make(store);
        else crashable = new CrashableHost(crashes, cell.key, thread.clock, store, make);
      },
      "(lease)": (lease) => host.lease.watch(lease),
      "(acquire)": (partitions, withheld) => host.acquire(partitions, withheld),
      "(admit)": (keys) => keys.forEach((key) => host.admit(key)),
      "(expect)": (work) => host.expect(work),
      "(release)": (partitions, grace, gateway) =>
        host.release(partitions, grace, threadRefTo(ctx, gateway)),
      "(lingering)": () => host.lingering(),
      "(lose)": () => host.lose(),
      "(keys)": () => host.store.scan(),
      "(find)": (index, range) =>
        tablesOf(FIND, host.store).find(index, range)
          .catch((cause) => Promise.reject(failure(`${FIND} by ${JSON.stringify(index)}`, cause))),
      "(peek)": async (key) => (await host.store.load(key)).state,
      "(resolve)": (destination) => host.lookups.get(destination).router(),
      "(drain)": () => host.drain(),
      "(closing)"() {
        closers.push(host.actors.takeAsker());
        return host.lost = lost;
      },
    };
    const receive = (method: Method, values: unknown[]): void => {
      const asker = host.actors.takeAsker();
      if (crashable?.swallowsMailOf(asker.sender)) return;
      host.receive(unseal(values), method, values, asker);
    };
    return inbox(receive, {
      ...control,
      onStart: async () => void (Class = await classNamed(ctx, className)),
      onStop() {
        crashable?.close();
        return host?.close(() =>
          closers.forEach((each) => host.actors.answer(each, CLOSING, lost))
        );
      },
    });
  }
}

exportOwn(import.meta.url, { EntityHost });
