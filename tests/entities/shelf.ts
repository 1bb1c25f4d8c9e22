// An entity that does what it is sent as data, so that one test runs on real cores and every store.

import { transfer } from "@troupe/actors";
import { Entity, type ListOptions } from "@troupe/actors/entities";

export type Key = number | string;

export type Step =
  | [op: "set", collection: string, key: Key, value: unknown]
  | [op: "get" | "delete", collection: string, key: Key]
  | [op: "clear", collection: string]
  | [op: "list", collection: string, options: ListOptions]
  | [op: "index", index: string, value: Key | Date | undefined]
  | [op: "save", state: unknown]
  | [op: "purge" | "throw"];

export class Shelf extends Entity {
  static module = import.meta.url;

  /** Awaits no change, so reads meet changes at every stage on their way. Gives what it has read. */
  async run(...steps: Step[]) {
    const { entity } = this;
    const [read, changes]: unknown[][] = [[], []];
    for (const step of steps) {
      const rows = () => entity.collection(step[1] as string);
      if (step[0] === "get") read.push(await rows().get(step[2]));
      else if (step[0] === "list") read.push(await Array.fromAsync(rows().list(step[2])));
      else if (step[0] === "set") changes.push(rows().set(step[2], step[3]));
      else if (step[0] === "delete") changes.push(rows().delete(step[2]));
      else if (step[0] === "clear") changes.push(rows().clear());
      else if (step[0] === "index") changes.push(entity.index(step[1], step[2]));
      else if (step[0] === "save") changes.push(entity.save(step[1]));
      else if (step[0] === "purge") changes.push(entity.delete());
      else throw new Error("thrown", { cause: read });
    }
    await Promise.all(changes);
    return read;
  }
  feed(options: ListOptions) {
    return this.entity.collection("c").list({ ...options, follow: true });
  }
  send(name: string, key: string, ...steps: Step[]) {
    return this.entity.lookup(Shelf, name).get(key).enqueue.run(...steps);
  }
}

export class TransactionalShelf extends Shelf {
  static transactional = true;

  /** What moves, and is not copied. */
  movables() {
    this.entity.save(1);
    const { port1, port2 } = new MessageChannel();
    port1.onmessage = ({ data }) => port1.postMessage(data);
    return { response: new Response(new Blob(["body"]).stream()), port: transfer(port2) };
  }
}
