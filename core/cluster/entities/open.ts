// The way into this folder, which a node loads when it first meets entities.

import type { ActorClass } from "../../actors/actor.ts";
import type { Cell } from "../../actors/cell.ts";
import { EntitiesHandle } from "../../entities/handles.ts";
import { SETTINGS, settingsFor } from "../../entities/options.ts";
import { type GatewayControl, GatewayRouter } from "../../entities/router.ts";
import type { Entities } from "../../entities/entity.ts";
import { DEFAULT_STOP_TIMEOUT } from "../../main/director.ts";
import type { Ref } from "../../send/ref.ts";
import { checkDuration, checkOptions, refuse } from "../../util/checks.ts";
import type { Switchboard } from "../remote/switchboard.ts";
import type { ClusterEntitiesOptions } from "../types.ts";
import { CORE_MODULE } from "./on_cores.ts";
import { EntityGateway } from "./gateway.ts";
import { EntityStream } from "./jetstream/entity_stream.ts";
import { SharedJetStream } from "./jetstream/shared_store.ts";
import type { NodeParts } from "./parts.ts";

const ACTION = "open entities";
const DEFAULT_MOVE_TIMEOUT = 2000;

/** Half of the usual time for a stop, whose other steps need theirs. */
const HAND_OVER_TIMEOUT = DEFAULT_STOP_TIMEOUT / 2;

const hosts = new WeakSet<Switchboard>();

export function openGateway(parts: NodeParts, name: string, standIn: Cell): EntityGateway {
  const stream = new EntityStream(ACTION, name, parts);
  return new EntityGateway(parts, standIn, name, new SharedJetStream(stream, parts.site));
}

export async function openEntities(
  parts: NodeParts,
  Class: ActorClass,
  options: ClusterEntitiesOptions,
): Promise<Entities> {
  const { cells, gateways } = parts.site;
  const { peers } = cells.thread;
  checkOptions(ACTION, options, [...SETTINGS, "host", "moveTimeout"]);
  const settings = settingsFor(ACTION, Class, options);
  const { name, host = true, moveTimeout = DEFAULT_MOVE_TIMEOUT } = options;
  if (typeof host !== "boolean") refuse(ACTION, "host", host, "true or false");
  checkDuration(ACTION, "moveTimeout", moveTimeout);
  if (host) handOverBeforeStop(parts);
  const standIn = cells.refTo(gateways.cellOf(name).key) as Ref as Ref<GatewayControl>;
  const gateway = await gateways.get(name) as EntityGateway;
  await Promise.all(peers.cores.map((core) => peers.query(core).extend(CORE_MODULE, null)));
  const router = new GatewayRouter(name, standIn, Class.name);
  await gateway.open(Class, settings, router, { host, moveTimeout });
  return new EntitiesHandle(router);
}

/** Later in a stop, handlers are interrupted and mail is refused. */
function handOverBeforeStop({ engine, site }: NodeParts): void {
  if (hosts.has(site)) return;
  const { clock } = site.cells.thread;
  engine.beforeStop(() => clock.within(HAND_OVER_TIMEOUT, site.gateways.handOver()));
  hosts.add(site);
}
