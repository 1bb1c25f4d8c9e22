import { stopChildren } from "../actors/family.ts";
import { DEAD_LETTERS, OVERDUE, RECEIVED } from "../records/counters.ts";
import { gather, type Queries } from "../records/services.ts";
import type { Thread } from "../thread/thread.ts";

/** How long mail that the last mail caused may go on causing more. */
const AFTERMATH = 1000;
const QUIET_CHECK_INTERVAL = 2;

/**
 * Brings an engine to rest and stops its actors, from the main thread. The deadline is in
 * shared memory. `writeOff` is called for a core that has stopped answering.
 */
export async function shutDown(main: Thread, writeOff: (core: number) => void): Promise<void> {
  const { clock, deadlines, peers } = main;
  const drain = { until: clock.now() + deadlines.limit, abandoned: false };
  if (!await clock.within(deadlines.limit, drainMail(main, drain))) {
    drain.abandoned = true;
    main.row[OVERDUE] = 1;
    await Promise.all(peers.all.map(async (thread) => {
      if (!await catchUp(main, thread) && thread !== peers.main) writeOff(thread);
    }));
  }
  await stopChildren(main, main.cells.root, { kind: "shutdown" });
  // No core would read what this thread sends after the last fence.
  main.outbox.turnMailBack();
  // The first turns the last mail into dead letters, and the second brings those here.
  await everywhere(main, (each) => each.fence());
  await everywhere(main, (each) => each.fence());
}

/** Waits for a thread to discard its mail. One that is seen to be at it gets twice the time. */
async function catchUp(main: Thread, thread: number): Promise<boolean> {
  const { clock, counters, deadlines, peers } = main;
  const half = deadlines.limit / 2;
  const progress = (): number => counters[thread][RECEIVED] + counters[thread][DEAD_LETTERS];
  const before = progress();
  const answer = peers.query(thread).catchUp();
  if (await clock.within(half, answer)) return true;
  return progress() !== before && await clock.within(half, answer);
}

async function drainMail(
  main: Thread,
  drain: { until: number; abandoned: boolean },
): Promise<void> {
  const { clock } = main;
  await everywhere(main, (each) => each.quiesce());
  await everywhere(main, (each) => each.fence());
  await everywhere(main, (each) => each.finishMail());
  const until = Math.min(clock.now() + AFTERMATH, drain.until);
  // Quiet means that no turn began while every message in transit was let arrive.
  for (let before = ""; !drain.abandoned && clock.now() < until;) {
    const turns = await everywhere(main, (each) => each.activity());
    const idle = !turns.includes(-1);
    if (idle && turns.join() === before) return;
    if (!idle || before !== "") await clock.sleep(QUIET_CHECK_INTERVAL);
    before = turns.join();
    await everywhere(main, (each) => each.fence());
  }
}

function everywhere<T>({ peers }: Thread, query: (thread: Queries) => Promise<T>): Promise<T[]> {
  return gather(peers, peers.all, query);
}
