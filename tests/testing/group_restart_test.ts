// Corners of a group's restart that random trees reach only once in hundreds of seeds.

import { assertEquals, assertMatch } from "@std/assert";
import { Actor, type Ref } from "@troupe/actors";
import { explore, probe, simulate } from "@troupe/actors/testing";
import { recordingLogger } from "../support/engine.ts";

class Fragile extends Actor {
  ping = (): string => "pong";
  fail(): void {
    throw new Error("broken");
  }
}

Deno.test("a member of a group that fails during its first start is restarted", async () => {
  let starts = 0;
  class Member extends Fragile {
    protected override async onStart(): Promise<void> {
      if (starts++ > 0) return;
      (await this.ctx.spawn(Fragile, { supervise: { maxRestarts: 0 } })).tell.fail();
      await this.ctx.sleep(100);
    }
  }
  class Leader extends Actor {
    static readonly strategy = "one-for-all";
    hire = () => this.ctx.spawn(Member, { core: 1, supervise: {} });
  }
  await explore({ runs: 20 }, async (engine) => {
    starts = 0;
    const member = await (await engine.spawn(Leader)).ask.hire();
    assertEquals([await member.ask.ping(), starts], ["pong", 2]);
  });
});

Deno.test("an onStop that asks a sibling in the same restart hears of the deadlock", async () => {
  interface Witness {
    heard(outcome: string): void;
  }
  class Elder extends Fragile {
    constructor(readonly witness: Ref<Witness>) {
      super();
    }
    protected override async onStop(): Promise<void> {
      const younger = await this.ctx.lookup(Fragile, "younger");
      this.witness.tell.heard(await younger?.ask.ping().catch(String) ?? "gone");
    }
  }
  class Leader extends Actor {
    static readonly strategy = "one-for-all";
    async hire(witness: Ref<Witness>): Promise<Ref<Fragile>> {
      await this.ctx.spawn(Elder, { core: 1, supervise: {}, args: [witness] });
      return await this.ctx.spawn(Fragile, { core: 2, supervise: {}, name: "younger" });
    }
  }
  await explore({ runs: 20 }, async (engine) => {
    const witness = await probe<Witness>(engine);
    const younger = await (await engine.spawn(Leader)).ask.hire(witness.ref);
    younger.tell.fail();
    const [outcome] = await witness.expect("heard", { timeout: 1000 });
    assertMatch(outcome, /deadlock, since Elder .* the restart of the children of Leader/);
    assertEquals(await younger.ask.ping(), "pong");
  });
});

for (const strategy of ["one-for-all", "rest-for-one"] as const) {
  Deno.test(`${strategy}: a failure in mid-restart takes along a member that has just joined`, async () => {
    let starts: string[];
    let joined: PromiseWithResolvers<void>;
    class Member extends Fragile {
      constructor(name: string) {
        super();
        starts.push(name);
      }
      async failOnceJoined(): Promise<void> {
        await joined.promise;
        this.fail();
      }
    }
    class Leader extends Actor {
      static readonly strategy = strategy;
      hire = (name: string, core: number) =>
        this.ctx.spawn(Member, { core, supervise: {}, args: [name] });
    }
    const { logger } = recordingLogger();
    await explore({ runs: 20, logger }, async (engine) => {
      starts = [];
      joined = Promise.withResolvers();
      const leader = await engine.spawn(Leader);
      const [first, second] = [
        await leader.ask.hire("first", 1),
        await leader.ask.hire("second", 2),
      ];
      second.tell.failOnceJoined();
      await engine.sleep(10);
      first.tell.fail();
      // The restart has listed its members by now, and waits for the handler of the second.
      await engine.sleep(100);
      await leader.ask.hire("third", 3);
      joined.resolve();
      await engine.sleep(100);
      assertEquals(starts, ["first", "second", "third", "first", "second", "third"]);
    });
  });
}

Deno.test("a cycle through a restart that waits behind another of its group is broken", () =>
  simulate({ seed: 1, logger: recordingLogger().logger }, async (engine) => {
    const reasons: unknown[] = [];
    class Member extends Fragile {
      constructor(readonly asksOnRestart: boolean) {
        super();
      }
      protected override async onStart() {
        if (!this.asksOnRestart || reasons.push("started") === 1) return;
        await this.ctx.sleep(20);
        const other = (await this.ctx.lookup(Fragile, "late"))!;
        await other.ask.ping().catch((error) => reasons.push(error.reason, error.message));
      }
    }
    class Group extends Actor {
      static readonly strategy = "one-for-all";
      add(asksOnRestart: boolean, name?: string) {
        return this.ctx.spawn(Member, { args: [asksOnRestart], name, supervise: {} });
      }
    }
    const group = await engine.spawn(Group);
    (await group.ask.add(true)).tell.fail();
    await engine.sleep(10);
    // It joins while the first restart is under way, so its own restart waits for that one.
    (await group.ask.add(false, "late")).tell.fail();
    await engine.sleep(5000);
    assertEquals(reasons.slice(0, 3), ["started", "started", "deadlock"]);
    assertMatch(String(reasons[3]), /the restart of the children/);
  }));
