import { assertEquals } from "@std/assert";
import fc from "fast-check";
import { List, type ListNode } from "../../core/util/list.ts";
import { Clock } from "../../core/util/clock.ts";

Deno.test("alarms ring by time and then in the order set, however many are set and cancelled", () => {
  const round = fc.record({
    dues: fc.array(fc.nat(40), { maxLength: 700, size: "max" }),
    cancelled: fc.array(fc.nat(), { maxLength: 300, size: "max" }),
    until: fc.nat(45),
  });
  fc.assert(
    fc.property(fc.array(round, { maxLength: 6 }), (rounds) => {
      const clock = new Clock(() => 0, () => {});
      let waiting: ReturnType<Clock["at"]>[] = [];
      for (const { dues, cancelled, until } of rounds) {
        const rung: unknown[] = [];
        const ids = new Map(waiting.map((alarm, id) => [alarm, id]));
        for (const due of dues) {
          ids.set(waiting[waiting.length] = clock.at(due, () => {}), ids.size);
        }
        for (const [alarm, id] of ids) alarm.ring = () => rung.push(id);
        for (const pick of cancelled) clock.cancel(waiting.splice(pick % waiting.length, 1)[0]);
        waiting.sort((a, b) => a.due - b.due);
        while (clock.nextDue <= until) clock.ringDue(until);
        assertEquals(rung, waiting.filter(({ due }) => due <= until).map((each) => ids.get(each)));
        waiting = waiting.filter(({ due }) => due > until);
        assertEquals(clock.nextDue, waiting[0]?.due ?? Infinity);
      }
    }),
    { seed: 8, numRuns: 60 },
  );
});

Deno.test("a list keeps its members in order, and ignores those of another", () => {
  interface Member extends ListNode<Member> {
    id: number;
  }
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.nat(1), fc.nat(5)), { size: "medium" }), (toggles) => {
      const members = [0, 1, 2, 3, 4, 5].map((id) => ({ id }) as Member);
      const lists = [new List<Member>(), new List<Member>()];
      const models = [new Set<number>(), new Set<number>()];
      for (const [side, id] of toggles) {
        const wasMember = models[side].delete(id);
        assertEquals(lists[side].delete(members[id]), wasMember);
        if (!wasMember && !models[1 - side].has(id)) {
          lists[side].add(members[id]);
          models[side].add(id);
        }
        assertEquals(
          lists.map((list) => [list.size, [...list].map((member) => member.id)]),
          models.map((model) => [model.size, [...model]]),
        );
      }
    }),
    { seed: 9 },
  );
});
