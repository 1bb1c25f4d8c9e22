// Workflows whose steps have effects on other entities. Whatever fails, each ends rightly.

import { entities } from "@troupe/actors/entities";
import {
  audit,
  book,
  Booking,
  type Call,
  METHODS,
  NAMES,
  Register,
} from "../../workflows/bookings/bookings.ts";
import { SLACK } from "../history.ts";
import { idsOf, insist, note, type Workload } from "../workload.ts";

export const bookings: Workload = {
  async start(host) {
    const { cluster, engine, node, store } = host;
    cluster.allow(Register, [...METHODS.registers]);
    cluster.allow(Booking, [...METHODS.bookings]);
    const handles = {
      registers: await insist(
        "open failed",
        () => cluster.entities(Register, { name: NAMES.registers, store }),
      ),
      bookings: await insist(
        "open failed",
        () => cluster.entities(Booking, { name: NAMES.bookings, store, args: [node] }),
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
    // A node can be frozen just as it is about to call a step, which no check of its lease would catch.
    const mayBeLate = ({ node, began }: Call) =>
      history.during(began - SLACK, began).some((fault) =>
        fault.kind === "freeze" && fault.node === node
      );
    const repeats = await audit(engine, handles, [...idsIn("booking")], mayBeLate);
    console.log(`bookings: ${repeats} steps were cut off`);
  },

  tally: (history) =>
    `${history.notes("booking").length} begun, ${
      history.notes("booking failed").length
    } calls failed`,
};
