import type { Workload } from "../workload.ts";
import { groups } from "./groups.ts";
import { links } from "./links.ts";
import { names } from "./names.ts";
import { queue } from "./queue.ts";

export const WORKLOADS: Record<string, Workload> = { links, names, groups, queue };
