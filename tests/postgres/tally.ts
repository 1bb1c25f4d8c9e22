import type { Engine } from "@troupe/actors";
import { entities, type EntitiesOptions, Entity } from "@troupe/actors/entities";
import { postgres, type PostgresOptions } from "@troupe/actors/postgres";

export class Tally extends Entity<number> {
  static module = import.meta.url;
  static transactional = true;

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

export function openTallies(
  engine: Engine,
  url: string,
  { schema, outageTimeout, ...options }: Partial<EntitiesOptions> & PostgresOptions = {},
) {
  const store = postgres(url, { schema, outageTimeout });
  return entities(engine, Tally, { name: "tallies", store, ...options });
}
