import type { Cell } from "../../actors/cell.ts";
import type { ActorKey } from "../../records/address.ts";
import type { Absence, Location } from "../wire/format.ts";
import type { Destination } from "../../stored/pack.ts";
import type { RefSource } from "../../stored/unpack.ts";
import type { AllowList } from "./allow_list.ts";
import type { Addressee } from "../../send/actor_ref.ts";
import type { Cells } from "./cells.ts";
import type { Exports } from "./exports.ts";
import type { Incidents } from "./incidents.ts";
import type { Link, Transport } from "./link.ts";

/** Receives other nodes' mail for the entities of one name that this node hosts. */
export interface Endpoint {
  /** The actor that takes this link's mail for `key`, or `undefined` to return it to its sender. */
  admit(link: Link, key: string): ActorKey | undefined;
  /** Whom a call with these values is for, in an error. */
  addresseeOf?(values: readonly unknown[]): Addressee;
  /** Says why a method may not be called, unless it may. */
  objection(method: string): string | undefined;
  /**
   * Answers a control request, with arrays and scalars. It is handled after the link's earlier
   * mail.
   */
  consult(link: Link, question: unknown): unknown;
}

/** The local node, as a `Sender` and a `Receiver` see it. */
export interface LocalNode extends Transport, Destination {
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
