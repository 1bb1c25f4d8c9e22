import { BLOCK_SIZE, CROWD, RECEIVERS, SENDERS } from "./programs/program.ts";
import { EVERYDAY } from "./everyday_workloads.ts";
import { ORDINARY } from "./ordinary_workloads.ts";
import { SAVINA } from "./savina_workloads.ts";
import { BURST, type Kind, pairs, row, type Workload } from "./workload.ts";

/** The most bytes of heap that an idle actor may take. */
export const IDLE_ACTOR_BYTES = 500;

const stream: Kind = { program: "stream", expected: pairs };
const pingPong: Kind = { program: "pingPong", expected: (count) => count / 2 };
const ask: Kind = { program: "ask", unit: "asks", burst: 1, step: 100, expected: pairs };
const bytes: Kind = { program: "bytes", expected: (count) => count * (BLOCK_SIZE + 4.5) };
const ring: Kind = { program: "ring", step: CROWD, expected: (count) => count * (CROWD - 1) / 2 };

const fanOut: Kind = {
  program: "fanOut",
  burst: BURST / RECEIVERS,
  expected: (count) => RECEIVERS * pairs(count / RECEIVERS),
};

export const WORKLOADS: readonly Workload[] = [
  row("stream-across", "Stream of two numbers, across cores", stream, {
    erlang: 3,
    postmessage: 30,
  }),
  row("stream-local", "Stream of two numbers, one core", { ...stream, cores: 1 }, { erlang: 4 }),
  row("pingpong-local", "Ping-pong, one core", { ...pingPong, cores: 1 }, { erlang: 4 }),
  row("pingpong-across", "Ping-pong, across cores", pingPong, { erlang: 0.8, postmessage: 100 }),
  row("records", "Stream of five-field records, across cores", {
    program: "records",
    expected: (count) => 3 * pairs(count) + 10.5 * count,
  }, { postmessage: 20 }),
  row("ask-local", "Ask, one at a time, one core", { ...ask, cores: 1 }),
  row("ask-across", "Ask, one at a time, across cores", ask, { comlink: 50 }),
  row("ask-many", "Ask, 1,000 in flight, across cores", {
    ...ask,
    burst: BURST,
    step: BURST,
    mostAllocated: 0.5,
  }, {
    comlink: 30,
  }),
  row("bytes", "Stream of 64 KiB arrays, across cores", bytes, { postmessage: 1.5 }),
  // Four full bursts of these are 250 MiB, which few programs would let pile up.
  row("bytes-paced", "Stream of 64 KiB arrays in bursts of 8", { ...bytes, burst: 8, step: 40 }),
  row("ring-local", "Token ring of 1,000, one core", { ...ring, cores: 1 }, { erlang: 1 }),
  row("ring-across", "Token ring of 1,000, two cores", ring, { erlang: 1 }),
  row("fan-in", "100 senders to one, across cores", {
    program: "fanIn",
    step: SENDERS * BURST,
    expected: (count) => SENDERS * pairs(count / SENDERS),
  }, { erlang: 1 }),
  row("fan-out-local", "One sender to 10 in turn, one core", { ...fanOut, cores: 1 }),
  row("fan-out-across", "One sender to 10 in turn, across cores", fanOut),
  row("broadcast", "Broadcast to 1,000, two cores", {
    program: "broadcast",
    step: CROWD * BURST,
    expected: (count) => CROWD * pairs(count / CROWD),
  }, { erlang: 1 }),
  row("pool", "Tiny tasks through a pool of two", {
    program: "pool",
    unit: "tasks",
    expected: pairs,
  }, { piscina: 5 }),
  row("spawn", "Spawn idle actors, two cores", {
    program: "spawn",
    unit: "actors",
    expected: (count) => count,
    mostAllocated: 0.5,
  }, { erlang: 1 }),
  ...ORDINARY,
  ...EVERYDAY,
  ...SAVINA.workloads,
];

/** A little of each runs first, so that no figure comes from code that has seen only one. */
export function warmUps(cores: number): Workload[] {
  return WORKLOADS.filter((workload) => workload.cores === cores && workload.program !== "spawn");
}

/** Throws unless a run did all of its work. */
export function checkResult(who: string, workload: Workload, count: number, result: unknown): void {
  const expected = workload.expected(count);
  if (result === expected) return;
  throw new Error(
    `Cannot accept ${workload.id} from ${who}: a count of ${count} gave ${result}, ` +
      `and should give ${expected}`,
  );
}
