// A call travels under its own method, so that errors, dead letters and the cluster's list of allowed
// methods name it. Its envelope is one more value, behind the arguments. Between nodes that value is
// the key alone, as docs/formats.md says.

/** Says whom a call is for. */
export interface Envelope {
  readonly key: string;
}

/** Gives the values to send, and may use `args` for them. */
export function seal(args: unknown[], envelope: Envelope): unknown[] {
  args.push(envelope.key);
  return args;
}

/** Takes the envelope off the values of a call, which leaves its arguments. */
export function unseal(values: unknown[]): Envelope {
  return { key: values.pop() as string };
}

/** The key of a sealed call, for those who only pass it on. What another node sends may lack one. */
export function keyOn(values: readonly unknown[]): string | undefined {
  const envelope = values.at(-1);
  return typeof envelope === "string" ? envelope : undefined;
}
