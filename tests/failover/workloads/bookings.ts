// Workflows whose steps have effects on other entities. Whatever fails, each ends rightly.

import { entities } from "@troupe/actors/entities";
import {
  audit,
  book,
  Booking,
  METHODS,
  NAMES,
  Register,
} from "../../workflows/bookings/bookings.ts";
import { idsOf, insist, note, type Workload } from "../workload.ts";

export const bookings: Workload = {
  async start(host) {
    const { cluster, engine, store } = host;
    cluster.allow(Register, [...METHODS.registers]);
    cluster.allow(Booking, [...METHODS.bookings]);
    const handles = {
      registers: await insist(
        "open failed",
        () => cluster.entities(Register, { name: NAMES.registers, store }),
      ),
      bookings: await insist(
        "open failed",
        () => cluster.entities(Booking, { name: NAMES.bookings, store }),
      ),
    };
    const nextId = idsOf(host);
    host.repeat(250, async () => {
      const id = nextId();
      note("booking", { id });
      await book(engine, handles, id).then(
        () => note("booked", { id }),
        ({ message }) => note("booking failed", { id, message }),
      );
    });
  },

  recovered: (history, since, nodes) =>
    nodes.every((node) => history.notes("booked", since).some((each) => each.node === node)),

  audit: () => [],

  async inspect(engine, store, history) {
    const handles = {
      registers: await entities(engine, Register, { name: NAMES.registers, store }),
      bookings: await entities(engine, Booking, { name: NAMES.bookings, store }),
    };
    const idsIn = (kind: string) => new Set<number>(history.notes(kind).map(({ id }) => id));
    // Their clients have died half-way, or given up.
    for (const id of idsIn("booking").difference(idsIn("booked"))) await book(engine, handles, id);
    console.log(
      `bookings: ${await audit(engine, handles, [...idsIn("booking")])} steps were cut off`,
    );
  },

  tally: (history) =>
    `${history.notes("booking").length} begun, ${
      history.notes("booking failed").length
    } calls failed`,
};
