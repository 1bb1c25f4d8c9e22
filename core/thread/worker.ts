// The entry point of a core. The engine also imports it, which puts it in the static module graph
// where `deno install` and `--cached-only` find it.

import { importActors, ModuleCatalog } from "../actors/catalog.ts";
import { inspect } from "../util/checks.ts";
import { isInterruption } from "../util/interruption.ts";
import type { EngineSettings, SharedMemory } from "../records/memory.ts";
import { channelsOver } from "../channel/side_channel.ts";
import { realPlatform } from "./loop.ts";
import { Thread } from "./thread.ts";

/** All that a core needs, posted to it once. */
export interface Briefing {
  readonly settings: EngineSettings;
  readonly memory: SharedMemory;
  /** A port to each other thread, by its index. */
  readonly ports: (MessagePort | undefined)[];
  readonly modules: string[];
}

/** What a core posts to the main thread outside the rings. */
export type CoreEvent =
  | { readonly type: "started" }
  | { readonly type: "failed"; readonly error: Error }
  | { readonly type: "ended"; readonly why: string };

interface WorkerScope extends EventTarget {
  readonly name?: string;
  postMessage(event: CoreEvent): void;
  close(): void;
}

export const WORKER_URL: string = import.meta.url;
export const WORKER_NAME_PREFIX = "troupe-core-";

const scope = globalThis as unknown as WorkerScope;

/** Whether this code runs in a core of any engine. */
export function isInsideCore(): boolean {
  return "WorkerGlobalScope" in globalThis && scope.name?.startsWith(WORKER_NAME_PREFIX) === true;
}

async function runCore({ settings, memory, ports, modules }: Briefing): Promise<void> {
  const listed = new Map<string, Record<string, unknown>>();
  const catalog = new ModuleCatalog(listed);
  const sides = channelsOver(ports);
  const thread = new Thread({ settings, memory, sides, catalog, platform: realPlatform });
  logStrayErrors(thread);
  try {
    for (const module of modules) listed.set(module, await importActors(module));
    scope.postMessage({ type: "started" });
  } catch (error) {
    reportFailure(error as Error);
  }
}

function reportFailure(error: Error): void {
  try {
    scope.postMessage({ type: "failed", error });
  } catch {
    // What the module threw cannot be cloned.
    const cause = inspect(error.cause);
    scope.postMessage({ type: "failed", error: new Error(error.message, { cause }) });
  }
}

function logStrayErrors({ reporter }: Thread): void {
  const log = (event: Event, what: string, error: unknown): void => {
    event.preventDefault();
    if (!isInterruption(error)) reporter.log("error", undefined, what, error);
  };
  scope.addEventListener("error", (event) => {
    log(event, "Uncaught error", (event as ErrorEvent).error);
  });
  scope.addEventListener("unhandledrejection", (event) => {
    log(event, "Unhandled rejection", (event as PromiseRejectionEvent).reason);
  });
}

/** Deno tells the parent nothing when a worker ends itself. */
function reportOwnEnd(): void {
  const close = scope.close.bind(scope);
  scope.addEventListener("unload", () => {
    scope.postMessage({ type: "ended", why: "it called Deno.exit()" });
  });
  scope.close = () => {
    scope.postMessage({ type: "ended", why: "it called close()" });
    close();
  };
}

if (import.meta.main && isInsideCore()) {
  reportOwnEnd();
  // The listener stays, and keeps the worker alive while its loop is parked.
  scope.addEventListener("message", (event) => runCore((event as MessageEvent<Briefing>).data));
}
