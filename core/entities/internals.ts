import type { ActorClass, Context, Runtime } from "../actors/actor.ts";
import type { Cell } from "../actors/cell.ts";
import { CellRuntime } from "../actors/cell_runtime.ts";
import { Engine, engineInternals } from "../engine.ts";
import { type ActorKey, addressOf, generationOf } from "../records/address.ts";
import type { ClassName } from "../records/class_name.ts";
import { ActorRef } from "../send/actor_ref.ts";
import type { Thread } from "../thread/thread.ts";

export function isRuntime(value: unknown): value is Runtime {
  return value instanceof Engine || value instanceof CellRuntime;
}

/** The thread and the cell behind an engine or a `ctx`. */
export function internalsOf(runtime: Runtime): { thread: Thread; cell: Cell } {
  const own = runtime instanceof Engine ? engineInternals.directorOf(runtime).runtime : runtime;
  const { parts, cell } = CellRuntime.internalsOf(own as CellRuntime<Thread>);
  return { thread: parts, cell };
}

/** Loads the entity's module, before any `args` arrive that need its sendable classes. */
export async function classNamed(ctx: Context, name: ClassName): Promise<ActorClass> {
  const { catalog, peers } = internalsOf(ctx).thread;
  return await catalog.find(name, peers);
}

/** Held by the thread, since a host's own asks end before the last writes of its children do. */
export function threadRefTo(runtime: Runtime, actor: ActorKey): ActorRef {
  const { root } = internalsOf(runtime).thread.cells;
  return new ActorRef(root, addressOf(actor), generationOf(actor));
}

/** Has the message that is being handled answered when its actor is gone. */
export function answerOnceStopped(ctx: Context): void {
  const { thread: { turns }, cell } = internalsOf(ctx);
  (cell.ensureExtras().stopRequests ??= []).push(turns.askerOf(cell)!);
  turns.handOver(cell);
}
