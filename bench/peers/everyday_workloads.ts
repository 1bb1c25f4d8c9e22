// Rows that only Troupe runs. They hold it to an earlier commit of its own, since ratios to other
// runtimes drift with the machine.

import { chatLineNumber, TEXT_LENGTH, weighChatLine } from "./programs/everyday.ts";
import { NESTED, weighing } from "./ordinary_workloads.ts";
import { type Kind, pairs, row, type Workload } from "./workload.ts";

const asks = { unit: "asks", burst: 64, expected: pairs, mostAllocated: 0.5 };
const text: Kind = {
  program: "everyday-text",
  burst: 50,
  expected: weighing(0, TEXT_LENGTH + 4.5),
};

export const EVERYDAY: readonly Workload[] = [
  row("everyday-ask", "Asks of an async handler, 64 in flight", {
    ...asks,
    program: "everyday-ask",
  }, { baseline: 1.4 }),
  row("everyday-timeout", "The same with a time-out and then()", {
    ...asks,
    program: "everyday-timeout",
  }, { baseline: 1.5 }),
  row("everyday-fan-out", "40,000 asks at once, each of which asks again", {
    program: "everyday-fan-out",
    unit: "asks",
    size: 40_000,
    expected: pairs,
  }, { baseline: 1.8 }),
  row("everyday-brief", "Spawn, ask and stop, 64 at a time", {
    ...asks,
    program: "everyday-brief",
    unit: "actors",
  }, { baseline: 1.8 }),
  row("everyday-nested-local", "An id and a nested order, one core", { ...NESTED, cores: 1 }, {
    baseline: 1.7,
  }),
  row("everyday-text", "2 KB of text that is not ASCII, across cores", text, { baseline: 2.5 }),
  row("everyday-text-local", "2 KB of text that is not ASCII, one core", { ...text, cores: 1 }, {
    baseline: 10,
  }),
  row("everyday-chat", "A chat line with an emoji, a name and a Date", {
    program: "everyday-chat",
    expected: weighing(1, weighChatLine(chatLineNumber(0))),
  }, { baseline: 1.5 }),
];
