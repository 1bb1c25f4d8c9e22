// Parts of Deno that are not public. Whoever uses one must do without it where it is missing.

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
