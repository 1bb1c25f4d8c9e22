// This folder has the uses of Deno's private API, each behind a function that does less where that
// API is missing. tests/io/internals_test.ts tries each on the running Deno, and names what is lost.

interface Core {
  resources?(): Record<string, string>;
  tryClose?(resource: unknown): void;
  cancelTimer?(timer: unknown): void;
  getAsyncContext?(): unknown;
  setAsyncContext?(context: unknown): void;
}

const internals = Deno as unknown as { internal: symbol; [key: symbol]: { core?: Core } };

export const core: Core = internals[internals.internal]?.core ?? {};

/** The symbol that `object` has under this description, or one that nothing has. */
export function slotOf(object: object, description: string): symbol {
  return Object.getOwnPropertySymbols(object).find((key) => key.description === description) ??
    Symbol();
}

/** Gives what closes the newest `Deno.serve` and all its connections, except the WebSockets. */
export function closerOfNewestServer(): (() => void) | undefined {
  const resources = Object.entries(core.resources?.() ?? {});
  const id = resources.findLast(([, kind]) => kind === "http")?.[0];
  return id === undefined ? undefined : core.tryClose?.bind(core, Number(id));
}
