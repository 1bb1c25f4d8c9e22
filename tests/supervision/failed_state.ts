// Prints how many instances are still in memory after their actors have failed and gone.
import { Actor } from "@troupe/actors";
import { startEngine } from "../support/engine.ts";

const failed: WeakRef<Fragile>[] = [];

export class Fragile extends Actor {
  static module = import.meta.url;

  fail() {
    failed.push(new WeakRef(this));
    throw new Error("on purpose");
  }
  async kept() {
    // A weak reference holds until the task that made it is over.
    await new Promise((resolve) => setTimeout(resolve));
    (globalThis as unknown as { gc(): void }).gc();
    return `${failed.filter((instance) => instance.deref()).length} of ${failed.length}`;
  }
}

if (import.meta.main) {
  await using engine = await startEngine({ cores: 1 });
  for (let count = 0; count < 20; count++) {
    const fragile = await engine.spawn(Fragile);
    fragile.tell.fail();
    await fragile.stop();
  }
  console.log(await (await engine.spawn(Fragile)).ask.kept());
}
