import type { Ref } from "../../mod.ts";

/** Waits for several spawns. If one fails, the others are stopped, so that none is left behind. */
export async function allOrNone<T>(spawns: Promise<Ref<T>>[]): Promise<Ref<T>[]> {
  const outcomes = await Promise.allSettled(spawns);
  const started = outcomes.flatMap((each) => each.status === "fulfilled" ? [each.value] : []);
  const failure = outcomes.find((each) => each.status === "rejected");
  if (failure === undefined) return started;
  await Promise.allSettled(started.map((ref) => ref.stop()));
  throw failure.reason;
}
