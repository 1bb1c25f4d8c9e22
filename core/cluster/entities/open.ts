// This folder's entry point, which a node loads when it first meets entities.

import type { ActorClass } from "../../actors/actor.ts";
import type { Cell } from "../../actors/cell.ts";
import { EntitiesHandle } from "../../entities/handles.ts";
import { SETTINGS, settingsFor } from "../../entities/options.ts";
import { type GatewayControl, GatewayRouter } from "../../entities/router.ts";
import type { Entities } from "../../entities/entity.ts";
import { ServerStore } from "../../entities/stores/postgres/server_store.ts";
import { DEFAULT_STOP_TIMEOUT } from "../../main/director.ts";
import type { Ref } from "../../send/ref.ts";
import type { EntitiesPlace } from "../../stored/format.ts";
import { checkDuration, checkOptions, refuseType } from "../../util/checks.ts";
import type { Remoting } from "../remote/remoting.ts";
import type { ClusterEntitiesOptions } from "../types.ts";
import { CORE_MODULE } from "./on_cores.ts";
import { EntityGateway } from "./gateway.ts";
import { EntityStream } from "./jetstream/entity_stream.ts";
import { SharedJetStream } from "./jetstream/shared_store.ts";
import type { NodeParts } from "./parts.ts";
import { RelayedPostgres } from "./postgres/relay.ts";
import { SharedPostgres } from "./postgres/shared_store.ts";

const ACTION = "open entities";
const DEFAULT_MOVE_TIMEOUT = 2000;

/** Half of the usual time for a stop, whose other steps need theirs. */
const HAND_OVER_TIMEOUT = DEFAULT_STOP_TIMEOUT / 2;

const hosts = new WeakSet<Remoting>();

export function openGateway(parts: NodeParts, place: EntitiesPlace, standIn: Cell): EntityGateway {
  const { entities: name, inDatabase } = place;
  const store = inDatabase ? new RelayedPostgres(parts, name) : jetStreamFor(parts, name);
  return new EntityGateway(parts, standIn, name, store);
}

export async function openEntities(
  parts: NodeParts,
  Class: ActorClass,
  options: ClusterEntitiesOptions,
): Promise<Entities> {
  const { cells, gateways } = parts.localNode;
  const { peers } = cells.thread;
  checkOptions(ACTION, options, [...SETTINGS, "host", "moveTimeout", "store"]);
  const settings = settingsFor(ACTION, Class, options);
  const { name, store: provider, host = true, moveTimeout = DEFAULT_MOVE_TIMEOUT } = options;
  if (typeof host !== "boolean") refuseType(ACTION, "host", host, "true or false");
  checkDuration(ACTION, "moveTimeout", moveTimeout);
  if (provider !== undefined && !(provider instanceof ServerStore)) {
    throw new TypeError(
      `Cannot ${ACTION}: store must be postgres(url), from "@troupe/actors/postgres", or be left ` +
        "out for JetStream. Nodes cannot share a file",
    );
  }
  if (host) handOverBeforeStop(parts);
  const place = { entities: name, inDatabase: provider !== undefined };
  if (gateways.placeOf(gateways.cellOf(place).key)!.inDatabase !== place.inDatabase) {
    // A handle, or an opening that failed, has left a gateway to another kind of store.
    const former = await gateways.get(place) as EntityGateway;
    if (!former.opened) former.abort();
  }
  const standIn = cells.refTo(gateways.cellOf(place).key) as Ref as Ref<GatewayControl>;
  const gateway = await gateways.get(place) as EntityGateway;
  await Promise.all(peers.cores.map((core) => peers.query(core).extend(CORE_MODULE, null)));
  const router = new GatewayRouter(name, standIn, Class.name);
  const store = provider ? new SharedPostgres(parts, name, provider) : jetStreamFor(parts, name);
  await gateway.open(Class, settings, router, store, { host, moveTimeout });
  return new EntitiesHandle(router);
}

function jetStreamFor(parts: NodeParts, name: string): SharedJetStream {
  return new SharedJetStream(new EntityStream(ACTION, name, parts), parts.localNode);
}

/** Hands keys over before the engine stops, since a stop interrupts handlers and refuses mail. */
function handOverBeforeStop({ engine, localNode }: NodeParts): void {
  if (hosts.has(localNode)) return;
  const { clock } = localNode.cells.thread;
  engine.beforeStop(() => clock.within(HAND_OVER_TIMEOUT, localNode.gateways.handOver()));
  hosts.add(localNode);
}
