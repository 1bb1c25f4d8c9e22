/** The instances of one host whose last saves have failed during a close. */
export interface LostSaves {
  count: number;
  /** The message of the first failure. */
  first: string | undefined;
}

/** Ends a `close()`, which is the only caller that the saves of `onStop` have. */
export function checkNoneLost(name: string, hosts: readonly LostSaves[]): void {
  const count = hosts.reduce((sum, host) => sum + host.count, 0);
  if (count === 0) return;
  const { first } = hosts.find((host) => host.count > 0)!;
  throw new Error(
    `The entities ${JSON.stringify(name)} are closed, but ${count} could not save as ` +
      `${count === 1 ? "it" : "they"} stopped. ${first}`,
  );
}

/** A host that has ended already has nothing to tell. */
export async function gatherLost(answers: Promise<LostSaves>[]): Promise<LostSaves[]> {
  const outcomes = await Promise.allSettled(answers);
  return outcomes.flatMap((outcome) => outcome.status === "fulfilled" ? [outcome.value] : []);
}
