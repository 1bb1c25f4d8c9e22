import { Entity } from "@troupe/actors/entities";

export class Till extends Entity<number> {
  static module = import.meta.url;

  add() {
    return this.entity.save((this.entity.state ?? 0) + 1);
  }
}
