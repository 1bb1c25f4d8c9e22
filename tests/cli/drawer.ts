import { sendable } from "@troupe/actors";
import { Entity } from "@troupe/actors/entities";

export class Money {
  constructor(readonly cents: bigint) {}
}
sendable(Money);

export class Colour {
  constructor(readonly hex: string) {}
}
sendable(Colour, { encode: ({ hex }) => hex, decode: (hex) => new Colour(hex) });

export class Drawer extends Entity<unknown> {
  static module = import.meta.url;
  static transactional = true;

  constructor(readonly jammed: boolean) {
    super();
  }

  put(state: unknown) {
    this.entity.save(state);
  }
  file(collection: string, rows: [string | number, unknown][]) {
    for (const [key, value] of rows) this.entity.collection(collection).set(key, value);
  }
  list(collection: string) {
    return Array.fromAsync(this.entity.collection(collection).list());
  }
  label(colour: string, alarm: number) {
    this.entity.index("colour", colour);
    this.entity.setAlarm(alarm);
  }
  pull(item: string) {
    if (this.jammed) throw new RangeError("it is jammed");
    this.entity.save([...this.entity.state as string[] ?? [], item]);
  }
  protected override onAlarm() {
    this.entity.save("rung");
  }
}
