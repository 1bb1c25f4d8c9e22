import type { Cell } from "../../actors/cell.ts";
import type { ActorKey } from "../../records/address.ts";
import type { EntitiesPlace } from "../../stored/format.ts";
import { escapeName } from "../wire/stored.ts";
import type { Cells, Remote } from "./cells.ts";

/** Routes a node's calls to the entities of one name, on whichever node they are. */
export interface Gateway extends Remote {
  check(now: number): void;
  reconnected(): void;
  /** Gives this node's keys to the other hosts. This node can still call those keys. */
  handOver(): Promise<void>;
  /** Hands over this node's keys, waits until its mail is delivered, and stops the stand-in. */
  close(): Promise<void>;
  /** Stops the stand-in at once. */
  abort(): void;
}

/** Loads the code of gateways, and makes one for a stand-in. */
export type GatewayOpener = (place: EntitiesPlace, standIn: Cell) => Promise<Gateway>;

interface Opening {
  readonly cell: Cell;
  readonly promise: Promise<Gateway>;
  gateway?: Gateway;
}

/**
 * One stand-in for each name of entities that this node has opened, or has been sent a handle to.
 * So a handle keeps working after the node that sent it has gone.
 */
export class Gateways {
  readonly #cells: Cells;
  readonly #open: GatewayOpener;
  readonly #byName = new Map<string, Opening>();
  readonly #places = new Map<ActorKey, EntitiesPlace>();

  constructor(cells: Cells, open: GatewayOpener) {
    this.#cells = cells;
    this.#open = open;
  }

  *[Symbol.iterator](): Iterator<Gateway> {
    for (const { cell, gateway } of this.#byName.values()) {
      if (gateway !== undefined && !cell.ending) yield gateway;
    }
  }

  placeOf(actor: ActorKey): EntitiesPlace | undefined {
    return this.#places.get(actor);
  }

  cellOf(place: EntitiesPlace): Cell {
    return this.#opening(place).cell;
  }

  get(place: EntitiesPlace): Promise<Gateway> {
    return this.#opening(place).promise;
  }

  async handOver(): Promise<void> {
    await Promise.all([...this].map((gateway) => gateway.handOver()));
  }

  /** Entities may call those of another name until they have stopped. The youngest go first. */
  async close(): Promise<void> {
    await Promise.allSettled(this.#byName.values().map(({ promise }) => promise));
    await this.handOver();
    for (const gateway of [...this].reverse()) await gateway.close();
  }

  abort(): void {
    for (const { gateway, promise } of this.#byName.values()) {
      if (gateway !== undefined) gateway.abort();
      else promise.then((each) => each.abort(), () => {});
    }
  }

  #opening(place: EntitiesPlace): Opening {
    const name = place.entities;
    const known = this.#byName.get(name);
    if (known !== undefined && !known.cell.ending) return known;
    if (known !== undefined) this.#places.delete(known.cell.key);
    escapeName("reach entities", "the name", name);
    const cell: Cell = this.#cells.startStandIn({
      send: (mail) => {
        if (opening.gateway !== undefined) return opening.gateway.send(mail);
        const refuse = (): void => this.#cells.bounce(cell.key, mail, "unreachable");
        opening.promise.then((gateway) => gateway.send(mail), refuse);
      },
      window: async () => (await opening.promise).window(),
    });
    const opening: Opening = { cell, promise: this.#open(place, cell) };
    opening.promise.then(
      (gateway) => opening.gateway = gateway,
      (error) => this.#cells.stop(cell, { kind: "failed", error }),
    );
    this.#byName.set(name, opening);
    this.#places.set(cell.key, place);
    return opening;
  }
}
