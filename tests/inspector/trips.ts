import { Entity, Workflow } from "@troupe/actors/entities";
import { type gate, opened } from "../support/puppet.ts";

/** Is in every state, argument and result here. */
export const SECRET = "hunter2";

export class Purse extends Entity<string> {
  static module = import.meta.url;

  keep(text: string) {
    return this.entity.save(text);
  }
  parse(text: string) {
    JSON.parse(text);
  }
  hold(door: ReturnType<typeof gate>) {
    return opened(door);
  }
  toss(text: string) {
    throw { text };
  }
  fail(message: string) {
    throw new RangeError(message);
  }
}

export class Trip extends Workflow<{ secret: string; fails?: boolean; slow?: boolean }, string> {
  static module = import.meta.url;

  constructor(readonly door: ReturnType<typeof gate>) {
    super();
  }

  protected async run(
    { secret, fails, slow }: { secret: string; fails?: boolean; slow?: boolean },
  ) {
    await this.workflow.step("book", () => secret);
    await this.workflow.sleep("<b>rest</b>", 200);
    await this.workflow.step("pay", async () => {
      if (fails) throw new Error("The card was declined");
      if (slow) await opened(this.door);
    }, { backoff: 1 });
    return await this.workflow.waitFor<string>("home", { timeout: 3_600_000 });
  }
}
