// A call travels under its own method, so that errors, dead letters and the cluster's list of allowed
// methods name it. Its envelope is one more value, behind the arguments. Between nodes that value is
// the key alone, as docs/formats.md says.

/** Entities that have been looked up. */
export interface Destination {
  readonly name: string;
  /** Of the class that they must have. */
  readonly classKey: string;
}

/** Says whom a call is for. */
export interface Envelope {
  readonly key: string;
  /** Set if the host is only to pass the call on, once those entities are open. */
  readonly destination?: Destination;
}

/** Gives the values to send, and may use `args` for them. */
export function seal(args: unknown[], key: string, destination?: Destination): unknown[] {
  args.push(destination === undefined ? key : { key, destination } satisfies Envelope);
  return args;
}

/** Takes the envelope off the values of a call, which leaves its arguments. */
export function unseal(values: unknown[]): Envelope {
  const envelope = values.pop() as string | Envelope;
  return typeof envelope === "string" ? { key: envelope } : envelope;
}

/** The key of a sealed call, for those who only pass it on. What another node sends may lack one. */
export function keyOn(values: readonly unknown[]): string | undefined {
  const envelope = values.at(-1);
  return typeof envelope === "string" ? envelope : undefined;
}
