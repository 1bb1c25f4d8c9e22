import { Entity } from "@troupe/actors/entities";

/** How many of one item are on the shelf. */
export class Stock extends Entity<number> {
  static module = import.meta.url;
  static transactional = true;

  add(count: number): number {
    const available = (this.entity.state ?? 0) + count;
    this.entity.save(available);
    return available;
  }

  /** Takes all of `count`, or none. */
  take(count: number): boolean {
    const available = this.entity.state ?? 0;
    if (count > available) return false;
    this.entity.save(available - count);
    return true;
  }
}
