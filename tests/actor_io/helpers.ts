import {
  accept,
  type Address,
  connect,
  type Ref,
  type Socket,
  type SpawnOptions,
} from "@troupe/actors";
import { ANY_PORT, Events, protocol, rawClient } from "../io/helpers.ts";
import { startEngine } from "../support/engine.ts";
import { Gate, Host } from "./actors.ts";

/** An engine with a gate, and a way to spawn hosts that wait at it. */
export async function startHosts(cores = 2) {
  const engine = await startEngine({ cores });
  const gate = await engine.spawn(Gate);
  const host = (core = 0, options: SpawnOptions = {}): Promise<Ref<Host>> =>
    engine.spawn(Host, { args: [gate], core, ...options });
  return Object.assign(engine, { gate, host });
}

export const dial = ({ uri }: { uri: string }) => connect(uri, { protocol });

/** A socket that the main thread has accepted, and the client at its other end. */
export async function socketPair() {
  const { socket, peer } = await acceptOne(dial);
  return { socket, client: peer };
}

/** The same with a client that knows nothing of this package. */
export const rawSocketPair = () => acceptOne(rawClient);

async function acceptOne<T>(open: (address: Address) => Promise<T>) {
  const sockets = new Events<Socket>();
  await using listener = await accept(ANY_PORT, sockets.push);
  const peer = await open(listener.address);
  return { socket: await sockets.next(), peer };
}
