import { assertEquals } from "@std/assert";
import { entities, Workflow } from "@troupe/actors/entities";
import { retry } from "@troupe/actors/patterns";
import { explore } from "@troupe/actors/testing";
import { DAY } from "./support.ts";

class Parent extends Workflow<number, number> {
  protected async run(n: number): Promise<number> {
    const child = this.entity.lookup(Child, "children").get(this.entity.key);
    await this.workflow.step("start the child", () => child.enqueue.start(n));
    return await this.workflow.waitFor<number>("doubled");
  }
}

class Child extends Workflow<number> {
  protected async run(n: number): Promise<void> {
    const parent = this.entity.lookup(Parent, "parents").get(this.entity.key);
    await this.workflow.sleep("think", DAY);
    await this.workflow.step("report", () => parent.enqueue.signal("doubled", 2 * n));
  }
}

Deno.test("a run starts a child and waits for its signal, whenever they crash", () =>
  explore({ seed: 1, runs: 40, crashes: true, failOnError: true }, async (engine) => {
    const parents = await entities(engine, Parent, { name: "parents" });
    await entities(engine, Child, { name: "children" });
    const { ask } = parents.get("a");
    const insistently = { maxAttempts: 20, when: () => true };
    await retry(engine, () => ask.start(21), insistently);
    await engine.sleep(2 * DAY);
    assertEquals(await retry(engine, () => ask.result(), insistently), 42);
  }));
