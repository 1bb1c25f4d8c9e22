/** `Deno.inspect` for any value: that runs a user's code, which may throw. */
export function inspect(value: unknown, options?: Deno.InspectOptions): string {
  try {
    return Deno.inspect(value, options);
  } catch {
    return "[a value that throws when it is inspected]";
  }
}

/** Shows a user's value in an error message. */
export function show(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value);
  return inspect(value, { depth: 0, breakLength: Infinity, iterableLimit: 5 });
}

/** The message of an error, or a description of whatever else was thrown. */
export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : show(error);
}

/** Throws for an option that is not what `wanted` says. `action` follows "Cannot". */
export function refuse(action: string, option: string, value: unknown, wanted: string): never {
  if (typeof value !== "number") refuseType(action, option, value, wanted);
  throw new RangeError(complaint(action, option, value, wanted));
}

/** `refuse`, for an option that no number would suit. */
export function refuseType(action: string, option: string, value: unknown, wanted: string): never {
  throw new TypeError(complaint(action, option, value, wanted));
}

function complaint(action: string, option: string, value: unknown, wanted: string): string {
  return `Cannot ${action}: ${option} is ${show(value)}, and must be ${wanted}`;
}

/** Checks a number of milliseconds, which may be `Infinity`. */
export function checkDuration(action: string, option: string, value: unknown): void {
  if (typeof value === "number" && value >= 0) return;
  refuse(action, option, value, "0 or more milliseconds");
}

/** Checks a whole number from `least` up, which may be `Infinity`. */
export function checkLimit(action: string, option: string, value: unknown, least: number): void {
  if (typeof value === "number" && value >= least && Math.floor(value) === value) return;
  refuse(action, option, value, `a whole number from ${least} up`);
}

/** Checks a bag of options. `deno run` checks no types, so a misspelt one would go unnoticed. */
export function checkOptions(action: string, options: unknown, known: readonly string[]): void {
  if (typeof options !== "object" || options === null || Array.isArray(options)) {
    refuse(action, "the options argument", options, `an object, with any of ${known.join(", ")}`);
  }
  for (const key in options) {
    if (known.includes(key)) continue;
    throw new TypeError(
      `Cannot ${action}: ${show(key)} is not among the options ${known.join(", ")}`,
    );
  }
}

export function checkFunction(action: string, option: string, value: unknown): void {
  if (typeof value !== "function") refuse(action, option, value, "a function");
}

export function checkCore(action: string, core: unknown, cores: number): void {
  if (Number.isInteger(core) && (core as number) >= 0 && (core as number) < cores) return;
  const existing = cores === 1 ? "only core 0" : `cores 0 to ${cores - 1}`;
  const Failure = typeof core === "number" ? RangeError : TypeError;
  throw new Failure(
    `Cannot ${action}: core ${show(core)} does not exist, the engine has ${existing}`,
  );
}
