import type { Cell } from "../../actors/cell.ts";
import type { ActorKey } from "../../records/address.ts";
import type { Absence, Location } from "../wire/format.ts";
import type { Destination } from "../../stored/pack.ts";
import type { RefSource } from "../../stored/unpack.ts";
import type { AllowList } from "./allow_list.ts";
import type { Cells } from "./cells.ts";
import type { Exports } from "./exports.ts";
import type { Incidents } from "./incidents.ts";
import type { Carrier, Link } from "./link.ts";

/** The way in to the entities of one name that this node hosts. */
export interface Endpoint {
  /** The actor that takes mail for a key from this link, unless that is to go back. */
  admit(link: Link, key: string): ActorKey | undefined;
  /** Says why a method may not be called, unless it may. */
  objection(method: string): string | undefined;
  /** Answers a question, as arrays and scalars. It comes behind the link's mail. */
  consult(link: Link, question: unknown): unknown;
}

/** What the two halves of a conversation with another node need of this one. */
export interface Site extends Carrier, Destination {
  readonly bufferLimit: number;
  readonly cells: Cells;
  readonly exports: Exports;
  readonly allowed: AllowList;
  readonly endpoints: Map<string, Endpoint>;
  readonly incidents: Incidents;
  /** Where each live stand-in's actor really is. */
  readonly locations: Map<ActorKey, Location>;
  readonly refFor: RefSource;
  /** Where other nodes find an actor or stand-in of this engine. */
  placeOf(actor: ActorKey): Location | Absence;
  standInFor(place: Location): Cell;
}
