import { Actor, type Engine } from "@troupe/actors";
import { type Entities, entities, type EntitiesOptions, Entity } from "@troupe/actors/entities";
import { postgres, type PostgresOptions } from "@troupe/actors/postgres";

export class Tally extends Entity<number> {
  static module = import.meta.url;
  static transactional = true;

  constructor(readonly node = "") {
    super();
  }
  where(): string {
    return this.node;
  }
  /** Two keys add 1 in turn, so many times. */
  bounce(other: string, left: number): void {
    this.add(1);
    const { key } = this.entity;
    if (left > 1) this.entity.lookup(Tally, "tallies").get(other).enqueue.bounce(key, left - 1);
  }
  add(n: number): number {
    this.entity.save(this.get() + n);
    return this.get();
  }
  get(): number {
    return this.entity.state ?? 0;
  }
  /** A commit that would show if it were applied twice. */
  give(to: string, n: number, name = "tallies"): number {
    this.entity.lookup(Tally, name).get(to).enqueue.add(n);
    return this.add(-n);
  }
  /** Resolves when it has that much. */
  async reach(total: number): Promise<void> {
    while (this.get() < total) await this.ctx.later(this.ctx.sleep(2));
  }
  addAt(time: number): void {
    this.entity.setAlarm(time);
  }
  protected override onAlarm(): void {
    this.add(1);
  }
}

export const TALLY_METHODS = ["where", "bounce", "add", "get", "give", "reach", "addAt"] as const;

export class Courier extends Actor {
  static module = import.meta.url;

  async use(tallies: Entities<Tally>) {
    const total = await tallies.get("sent").ask.add(1);
    const keys = await Array.fromAsync(tallies.keys());
    return [total, await tallies.peek("sent"), keys, (await tallies.stats()).ready];
  }
}

export function openTallies(
  engine: Engine,
  url: string,
  { schema, outageTimeout, ...options }: Partial<EntitiesOptions> & PostgresOptions = {},
) {
  const store = postgres(url, { schema, outageTimeout });
  return entities(engine, Tally, { name: "tallies", store, ...options });
}
