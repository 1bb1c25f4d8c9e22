import { type ClassName, spawnMethodFor } from "../records/class_name.ts";
import type { Method } from "../records/method.ts";
import type { Peers } from "../records/services.ts";
import { AskError } from "../send/ask_error.ts";
import type { Caller } from "../send/caller.ts";
import { checkCore, checkLimit, checkOptions, refuse } from "../util/checks.ts";
import { asInterruption } from "../util/interruption.ts";
import type { ActorClass } from "./actor.ts";
import type { Catalog } from "./classes/catalog.ts";
import type { Cell } from "./cell.ts";
import { supervisionFor } from "./restart_policy.ts";
import type { Scope } from "./scope.ts";
import type { SpawnOptions } from "./spawn_options.ts";
import type { SpawnDetails } from "./starter.ts";

const SPAWN_OPTIONS = ["args", "core", "name", "supervise", "mailboxLimit"];
const NO_ARGS: never[] = [];
const ENGINE_STOPPED = "the engine has stopped. `await using` stops it at the end of its block; " +
  "to keep it running, await engine.join() there";

/** What all spawns of one class have in common. */
interface Spawning {
  /** Follows "Cannot". */
  readonly action: string;
  readonly method: Method;
}

const spawnings = new WeakMap<ClassName, Spawning>();

export interface SpawnParts {
  readonly catalog: Catalog;
  readonly peers: Peers;
  readonly caller: Caller;
}

/** Checks the options of a spawn, and asks a core for the child. Resolves to its ref. */
export function requestSpawn(
  { caller, catalog, peers }: SpawnParts,
  parent: Cell,
  scope: Scope,
  Class: ActorClass,
  options: Omit<SpawnOptions, "core"> & { core?: number | "least-busy"; args?: unknown },
): Promise<unknown> {
  const { action, method } = spawningOf(catalog, Class);
  checkOptions(action, options, SPAWN_OPTIONS);
  const { args = NO_ARGS } = options;
  const onMain = peers.self === peers.main;
  const core = options.core === "least-busy"
    ? caller.leastBusyCore()
    : options.core ?? (onMain ? scope.nextCore++ % caller.cores : peers.self);
  if (typeof core === "string") refuse(action, "core", core, 'a number or "least-busy"');
  checkCore(action, core, caller.cores);
  if (!Array.isArray(args)) refuse(action, "args", args, "an array of the constructor's arguments");
  const details = detailsOf(action, options, parent);
  if (scope.closed || scope.refusesChildren) {
    const who = onMain ? "the engine" : "its parent";
    const state = onMain && scope.closed ? ENGINE_STOPPED : `${who} is stopping`;
    throw asInterruption(new AskError("stopped", `Cannot ${action}: ${state}`));
  }
  const order = scope.childrenSpawned++;
  const mayMove = details?.supervision === undefined;
  scope.noteChildOn(core);
  return caller.spawn(
    parent,
    core,
    method,
    mayMove,
    order,
    details,
    args.length > 0 ? args : undefined,
  );
}

function spawningOf(catalog: Catalog, Class: ActorClass): Spawning {
  const name = catalog.nameOf(Class);
  let spawning = spawnings.get(name);
  if (spawning === undefined) {
    spawning = { action: `spawn "${Class.name}"`, method: spawnMethodFor(name) };
    spawnings.set(name, spawning);
  }
  return spawning;
}

function detailsOf(
  action: string,
  { name, mailboxLimit, supervise }: Omit<SpawnOptions, "core">,
  parent: Cell,
): SpawnDetails | undefined {
  if ((name ?? mailboxLimit ?? supervise) === undefined) return undefined;
  if (name !== undefined && typeof name !== "string") refuse(action, "name", name, "a string");
  if (mailboxLimit !== undefined) checkLimit(action, "mailboxLimit", mailboxLimit, 1);
  const strategy = parent.type?.strategy ?? "one-for-one";
  const supervision = supervise === undefined
    ? undefined
    : supervisionFor(action, supervise, strategy);
  return { name, mailboxLimit, supervision };
}
