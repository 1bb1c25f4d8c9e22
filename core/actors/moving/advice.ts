import { LiveConnection } from "../../../io/owned.ts";
import { Actor } from "../actor.ts";

/** A sentence to follow the refusal of a value that users often try to send, or nothing. */
export function adviceFor(value: unknown): string {
  if (typeof value === "function") return ". To be called back, send a Ref";
  if (value instanceof Promise) return ". Await it first";
  if (value instanceof Actor) return ". For the actor itself, send this.ctx.self";
  if (!(value instanceof LiveConnection)) return "";
  return ". A connection stays with its actor: send that actor's Ref, or a Socket from accept()";
}
