import { AsyncLocalStorage } from "node:async_hooks";
import { type AsyncContext, captureContext, EMPTY_CONTEXT, runIn } from "../util/async_context.ts";

/** Deals with an error that no code caught. `what` names its kind, for a log. */
export type StrayHandler = (what: string, error: unknown) => void;

/** Simulated threads share one global scope, so async context tells whose an error is. */
const handlers = new AsyncLocalStorage<StrayHandler>();
let runs = 0;

/** Calls `code`, and gives `handler` the errors that it or its continuations leave uncaught. */
export function withStrayHandler<T>(handler: StrayHandler, code: () => T): T {
  return handlers.run(handler, code);
}

/** An async context that has `handler`, and no other store. */
export function contextWith(handler: StrayHandler): AsyncContext {
  return runIn(EMPTY_CONTEXT, () => withStrayHandler(handler, captureContext));
}

/** Makes those handlers work, until it is disposed of. Other code's errors are left alone. */
export function catchStrays(): Disposable {
  runs++;
  addEventListener("error", onError);
  addEventListener("unhandledrejection", onRejection);
  return {
    [Symbol.dispose](): void {
      if (--runs > 0) return;
      removeEventListener("error", onError);
      removeEventListener("unhandledrejection", onRejection);
    },
  };
}

function onError(event: ErrorEvent): void {
  claim(event, "Uncaught error", event.error);
}

function onRejection(event: PromiseRejectionEvent): void {
  claim(event, "Unhandled rejection", event.reason);
}

function claim(event: Event, what: string, error: unknown): void {
  const handler = handlers.getStore();
  if (handler === undefined) return;
  event.preventDefault();
  handler(what, error);
}
