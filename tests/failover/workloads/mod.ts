import type { Workload } from "../workload.ts";
import { bank } from "./bank.ts";
import { bookings } from "./bookings.ts";
import { counters } from "./counters.ts";
import { groups } from "./groups.ts";
import { links } from "./links.ts";
import { names } from "./names.ts";
import { queue } from "./queue.ts";
import { transfers } from "./transfers.ts";

export const WORKLOADS: Record<string, Workload> = {
  links,
  names,
  groups,
  queue,
  counters,
  transfers,
  bank,
  bookings,
};
