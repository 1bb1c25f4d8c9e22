import { HANDLED, handlerNamed, PASSES, QUEUED, RECEIVED, RUNNING } from "../records/counters.ts";
import type { Thread } from "../thread/thread.ts";

/** A stall is noticed within this share of the threshold. */
const CHECKS_PER_THRESHOLD = 4;
const LONGEST_INTERVAL = 500;
/** One check in so many wakes a core for a check-up, which is most of what an idle engine costs. */
const CHECK_UP_WHEN_BUSY = 2;
const CHECK_UP_WHEN_IDLE = 4;

/** Says what a core ran last, from shared memory alone. */
export function lastSeenIn(main: Thread, core: number): string {
  const mark = main.counters[core][RUNNING];
  if (mark === 0) return "no actor yet";
  return handlerNamed(mark, main.dispatchers[core].reader.symbols).join(".");
}

/** Watches the cores from the main thread, and logs one that has stopped going round its loop. */
export function startWatchdog(main: Thread, threshold: number): void {
  const interval = Math.min(threshold / CHECKS_PER_THRESHOLD, LONGEST_INTERVAL);
  const cores = main.peers.cores.map((core) => (
    { core, progress: -1, handled: 0, stalledFor: 0 }
  ));
  let checks = 0;
  const check = (): void => {
    checks++;
    let allIdle = true;
    for (const state of cores) {
      const { core } = state;
      if (main.peers.isLost(core)) continue;
      const row = main.counters[core];
      // A pass that was already counted may take a check-up, and be the last.
      const progress = row[PASSES] + row[RECEIVED];
      const stuck = progress === state.progress && !main.doorbells[core]!.parked;
      // Checks are counted, not time: the main thread may be the one that was held up.
      const stalledFor = stuck ? state.stalledFor + interval : 0;
      if (stalledFor >= threshold && state.stalledFor < threshold) report(core);
      Object.assign(state, { progress, stalledFor });
      // Code that runs outside the loop can block a parked core. A check-up brings that to light.
      const busy = row[HANDLED] !== state.handled || row[QUEUED] > 0;
      if (stuck || busy) allIdle = false;
      if (stuck || checks % (busy ? CHECK_UP_WHEN_BUSY : CHECK_UP_WHEN_IDLE) !== 0) continue;
      state.handled = row[HANDLED];
      main.peers.notify(core).checkUp();
    }
    main.outbox.trim();
    main.clock.after(allIdle ? 2 * interval : interval, check);
  };
  const report = (core: number): void =>
    main.reporter.log(
      "warn",
      undefined,
      `Core ${core} has been blocked for over ${threshold} ms, in ${lastSeenIn(main, core)}. Its ` +
        "other actors, timers and sockets are waiting: split the work, or give it a core of its own",
    );
  main.clock.after(interval, check);
}
