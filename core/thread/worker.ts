// The entry point of a core. The engine also imports it, which puts it in the static module graph
// where `deno install` and `--cached-only` find it.

import { ModuleCatalog } from "../actors/classes/module_catalog.ts";
import { inspect } from "../util/checks.ts";
import { isInterruption } from "../util/interruption.ts";
import { reexporting } from "../util/modules.ts";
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
  /** `withTwins` are the modules that the main thread must see to name their classes. */
  | { readonly type: "started"; readonly withTwins: string[] }
  | { readonly type: "failed"; readonly error: Error }
  | { readonly type: "ended"; readonly why: string };

interface WorkerScope extends EventTarget {
  readonly name?: string;
  postMessage(event: CoreEvent): void;
  close(): void;
}

const BUNDLE_ENDED = "troupe-bundle-ended";

/** The module that has the engine's code: this file, or a bundle with the user's program in it. */
export const ENGINE_URL: string = import.meta.url;
/** A package for npm is no bundle: it has the same files, as JavaScript. */
export const BUNDLED: boolean = !/\/core\/thread\/worker\.[jt]s$/.test(
  new URL(ENGINE_URL).pathname,
);
/** A bundle must not be a core's main module, or it would run what `import.meta.main` guards. */
export const WORKER_URL: string = BUNDLED
  ? reexporting(ENGINE_URL, `dispatchEvent(new Event("${BUNDLE_ENDED}"));`)
  : ENGINE_URL;
export const WORKER_NAME_PREFIX = "troupe-core-";

const scope = globalThis as unknown as WorkerScope;

/** Whether this code runs in a core of any engine. */
export function isInsideCore(): boolean {
  return "WorkerGlobalScope" in globalThis && scope.name?.startsWith(WORKER_NAME_PREFIX) === true;
}

async function runCore({ settings, memory, ports, modules }: Briefing): Promise<void> {
  const catalog = new ModuleCatalog(memory.thread, modules);
  const sides = channelsOver(ports);
  const thread = new Thread({ settings, memory, sides, catalog, platform: realPlatform });
  logStrayErrors(thread);
  try {
    scope.postMessage({ type: "started", withTwins: await catalog.loadListed() });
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

if (isInsideCore() && location.href === new URL(WORKER_URL).href) {
  reportOwnEnd();
  // The briefing can come while a bundle is at a top-level await, before it has its classes.
  const loaded = BUNDLED && new Promise((resolve) => scope.addEventListener(BUNDLE_ENDED, resolve));
  // The listener stays, and keeps the worker alive while its loop is parked.
  scope.addEventListener("message", async (event) => {
    await loaded;
    await runCore((event as MessageEvent<Briefing>).data);
  });
}
