import { type FlatBatch, unflatten } from "../port/flat.ts";
import {
  faultOf,
  isWrite,
  type Outcome,
  type Read,
  type Report,
  type StoreRequest,
} from "../port/protocol.ts";
import type { KeyWrite } from "./batch.ts";

/** The first two give an outcome for each request. */
export interface Performers {
  write(writes: KeyWrite[]): Promise<Outcome[]>;
  read(reads: Read[]): Promise<Outcome[]>;
  expire(before: number): Promise<Outcome>;
}

/**
 * Answers one host's requests, in their order. Those that came during its last commit are performed
 * together, and their commit leaves at once: it waits for no earlier read or answer.
 */
export function servePort(port: MessagePort, performers: Performers): void {
  const waiting: StoreRequest[] = [];
  let busy = false;
  let answered: Promise<void> | undefined;
  port.onmessage = async ({ data }: MessageEvent<FlatBatch>) => {
    waiting.push(...unflatten(data));
    if (busy) return;
    for (busy = true; waiting.length > 0;) {
      const { committed, outcomes } = perform(waiting.splice(0), performers);
      answered = Promise.all([outcomes, answered])
        .then(([outcomes]) => port.postMessage([outcomes, undefined] satisfies Report));
      await (committed ?? answered);
    }
    busy = false;
  };
}

/** Reads follow the commit. Loads go alongside it, since a key that is starting has no part in it. */
function perform(
  requests: StoreRequest[],
  { write, read, expire }: Performers,
): { committed: Promise<void> | undefined; outcomes: Promise<Outcome[]> } {
  const outcomes = new Array<Outcome>(requests.length);
  const steps = Object.groupBy(requests.keys(), (at) => stepOf(requests[at]));
  const run = <R>(step: Step, performer: (some: R[]) => Promise<Outcome[]>) => {
    const places = steps[step];
    return places && performer(places.map((at) => requests[at] as R))
      .catch((error) => places.map(() => faultOf(error)))
      .then((results) => places.forEach((at, index) => outcomes[at] = results[index]));
  };
  const committed = run("write", write);
  const all = Promise.all([
    Promise.resolve(committed).then(() => run("read", read)),
    run("load", read),
    run<["expire", number]>(
      "expire",
      (some) => Promise.all(some.map(([, before]) => expire(before))),
    ),
  ]);
  return { committed, outcomes: all.then(() => outcomes) };
}

type Step = "write" | "read" | "load" | "expire";

function stepOf(request: StoreRequest): Step {
  const [kind] = request;
  return kind === "load" || kind === "expire" ? kind : isWrite(request) ? "write" : "read";
}
