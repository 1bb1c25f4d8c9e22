import { spawnMethodFor } from "../records/class_name.ts";
import type { Peers } from "../records/services.ts";
import { AskError } from "../send/ask_error.ts";
import type { Caller } from "../send/caller.ts";
import { checkCore, checkLimit, checkOptions, refuse } from "../util/checks.ts";
import { asInterruption } from "../util/interruption.ts";
import type { ActorClass } from "./actor.ts";
import type { Catalog } from "./catalog.ts";
import type { Cell } from "./cell.ts";
import { supervisionFor } from "./restart_policy.ts";
import type { Scope } from "./scope.ts";
import type { SpawnOptions } from "./spawn_options.ts";
import type { SpawnDetails } from "./starter.ts";

const SPAWN_OPTIONS = ["args", "core", "name", "supervise", "mailboxLimit"];
const NO_ARGS: never[] = [];
const ENGINE_STOPPED = "the engine has stopped. `await using` stops it at the end of its block; " +
  "to keep it running, await engine.join() there";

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
  options: SpawnOptions & { args?: unknown },
): Promise<unknown> {
  const action = `spawn "${Class.name}"`;
  checkOptions(action, options, SPAWN_OPTIONS);
  const { args = NO_ARGS } = options;
  const onMain = peers.self === peers.main;
  const core = options.core ?? (onMain ? scope.nextCore++ % caller.cores : peers.self);
  checkCore(action, core, caller.cores);
  if (!Array.isArray(args)) refuse(action, "args", args, "an array of the constructor's arguments");
  const details = detailsOf(action, options, parent);
  if (scope.closed || scope.refusesChildren) {
    const who = onMain ? "the engine" : "its parent";
    const state = onMain && scope.closed ? ENGINE_STOPPED : `${who} is stopping`;
    throw asInterruption(new AskError("stopped", `Cannot ${action}: ${state}`));
  }
  const values = [scope.childrenSpawned++, details, args.length > 0 ? args : undefined];
  const mayMove = details?.supervision === undefined;
  scope.noteChildOn(core);
  return caller.spawn(parent, core, spawnMethodFor(catalog.nameOf(Class)), values, mayMove);
}

function detailsOf(
  action: string,
  { name, mailboxLimit, supervise }: SpawnOptions,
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
