import type { Runtime } from "../../../actors/actor.ts";
import { sendable } from "../../../codec/sendable.ts";
import { transfer } from "../../../codec/transfer.ts";
import { extensions } from "../../../thread/extensions.ts";
import type { Thread } from "../../../thread/thread.ts";
import { internalsOf } from "../../internals.ts";
import { errorOf, faultOf } from "../port/protocol.ts";
import { PortConnector } from "../port/store.ts";
import type { OpenOptions, OpenStore, StoreConnector } from "../store.ts";
import { type Address, locationOf } from "./address.ts";
import { Control, type Events } from "./control.ts";
import { type Link, type LinkOptions, ServerStore } from "./server_store.ts";
import { connect, disconnect, type Opening } from "./threads.ts";

const EXTENSION = "PostgreSQL stores";
/** Hosts send ahead, so that the next transaction can leave the moment that the last is answered. */
const DEPTH = 16;

extensions.set(EXTENSION, extend);

/** With an opening or the id of one, it is the main thread's side of a link. Without, it only loads. */
export async function extend(main: Thread, change: unknown): Promise<number | void> {
  if (typeof change === "number") await disconnect(change);
  else if (change !== null) return await connect(main, change as Opening);
}

export class PostgresProvider extends ServerStore {
  /** Private, so that no inspection shows its password. */
  readonly #address: Address;

  static {
    sendable(PostgresProvider, {
      name: "troupe/PostgresProvider",
      encode: (provider: PostgresProvider) => provider.#address,
      decode: (address: Address) => new PostgresProvider(address),
    });
  }

  constructor(address: Address) {
    super(locationOf(address));
    this.#address = address;
  }

  async introduceTo({ peers }: Thread, core: number): Promise<void> {
    await peers.query(core).extend(import.meta.url, null, EXTENSION);
  }

  async open(runtime: Runtime, name: string, options: OpenOptions = {}): Promise<OpenStore> {
    const { thread } = internalsOf(runtime);
    const events: Events = {
      log: (level, message) => thread.reporter.log(level, undefined, message),
      lost: (_, why) => options.onLoss?.(why),
      outage() {},
      enqueued() {},
    };
    return { sharded: false, ...await this.link(thread, { ...options, name, events }) };
  }

  async link({ peers }: Thread, options: LinkOptions): Promise<Link> {
    const { name, cluster, events, standby = false, signal } = options;
    const send = (change: Opening | number): Promise<unknown> =>
      peers.query(peers.main).extend(import.meta.url, change, EXTENSION);
    const cores = peers.cores.length;
    const [own, ...channels] = Array.from({ length: cores + 2 }, () => new MessageChannel());
    const control = new Control(own.port1, events);
    const ports = channels.map(({ port1 }) => port1);
    let id: number | undefined;
    const close = async (): Promise<void> => {
      control.close();
      ports.forEach((port) => port.close());
      if (id !== undefined) await send(id);
    };
    const giveUp = (): void => control.close();
    signal?.addEventListener("abort", giveUp);
    try {
      id = await send({
        ...{ address: this.#address, name, cluster, cores },
        control: transfer(own.port2),
        ports: channels.map(({ port2 }) => transfer(port2)),
      }) as number;
      const storeId = await control.call("open", standby);
      const connectorFor = (core: number): StoreConnector =>
        new PortConnector(storeId, transfer(ports[core]), DEPTH);
      return { storeId, control, port: ports[cores], connectorFor, close };
    } catch (error) {
      await close();
      signal?.throwIfAborted();
      const { fault, message } = faultOf(error);
      const action = `open the store ${JSON.stringify(this.href)}`;
      throw errorOf({ fault, message: `Cannot ${action}: ${message}` });
    } finally {
      signal?.removeEventListener("abort", giveUp);
    }
  }
}
