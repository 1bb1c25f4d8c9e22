import type { Cell } from "../../actors/cell.ts";
import type { ActorKey } from "../../records/address.ts";
import type { Absence, Location } from "../wire/format.ts";
import type { Destination } from "../../stored/pack.ts";
import type { RefSource } from "../../stored/unpack.ts";
import type { AllowList } from "./allow_list.ts";
import type { Cells } from "./cells.ts";
import type { Exports } from "./exports.ts";
import type { Incidents } from "./incidents.ts";
import type { Carrier } from "./link.ts";

/** What the two halves of a conversation with another node need of this one. */
export interface Site extends Carrier, Destination {
  readonly bufferLimit: number;
  readonly cells: Cells;
  readonly exports: Exports;
  readonly allowed: AllowList;
  readonly incidents: Incidents;
  /** Where each live stand-in's actor really is. */
  readonly locations: Map<ActorKey, Location>;
  readonly refFor: RefSource;
  /** Where other nodes find an actor or stand-in of this engine. */
  placeOf(actor: ActorKey): Location | Absence;
  standInFor(place: Location): Cell;
}
