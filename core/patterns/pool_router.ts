import type { Calls, Ref } from "../../mod.ts";
import { isRef, reject } from "./checks.ts";
import { PoolMember } from "./pool_member.ts";

/**
 * How a pool picks the member for a call.
 *
 * - `"round-robin"`: each member in turn.
 * - `"least-busy"`: the member with the fewest of this caller's asks and streams under way. Tells
 *   and other callers' asks are not counted. An ask that timed out or was aborted counts until the
 *   member has handled it, so a stuck member is passed over.
 * - `"by-key"`: always the same member for the same first argument.
 */
export type Route = "round-robin" | "least-busy" | "by-key";

/** What a pool can route by. */
export type PoolKey = string | number | bigint | Ref;

/** Gives the calls of a member, with the options of a view if there is one. */
export type Reach = (member: PoolMember) => Calls;

/** Bounds what a caller leaves behind if it keeps calling `ready()` and sends nothing. */
const MAX_WITH_ROOM = 1_000_000;
const ROUTES: readonly Route[] = ["round-robin", "least-busy", "by-key"];

export function checkRoute(action: string, route: Route): void {
  if (ROUTES.includes(route)) return;
  reject(action, "route", route, ROUTES.map((name) => `"${name}"`).join(" or "));
}

/** Picks members in the caller's own thread, so that a call costs no extra hop. */
export class PoolRouter {
  readonly members: readonly PoolMember[];
  readonly #route: Route;
  #next = 0;
  /** The members that `ready()` has found room in, for the calls to come. */
  readonly #withRoom: PoolMember[] = [];
  /** With keys: calls of `ready()` whose message is still to come. */
  #promised = 0;

  constructor(refs: readonly Ref[], route: Route) {
    this.members = refs.map((ref) => new PoolMember(ref, route === "least-busy"));
    this.#route = route;
  }

  get isByKey(): boolean {
    return this.#route === "by-key";
  }

  /**
   * Picks the member for a call. If all have stopped, it picks one anyway, and the call fails
   * there.
   */
  pick(method: string, args: unknown[]): PoolMember {
    if (this.#route !== "by-key") {
      while (this.#withRoom.length > 0) {
        const member = this.#withRoom.shift()!;
        member.reserved--;
        if (!member.gone) return member;
      }
      return this.#nextMember();
    }
    let member;
    try {
      member = this.forKey(method, args[0]);
    } catch (error) {
      useUpMarks(this.members[0].ref, args);
      throw error;
    }
    if (this.#promised > 0) this.#promised--;
    if (member.reserved > 0) member.reserved--;
    return member;
  }

  /** A key moves only if its own member is gone. */
  forKey(method: string | undefined, key: unknown): PoolMember {
    const { members } = this;
    const first = hash(textOf(method, key)) % members.length;
    for (let step = 0; step < members.length; step++) {
      const member = members[(first + step) % members.length];
      if (!member.gone) return member;
    }
    return members[first];
  }

  async ready(reach: Reach): Promise<void> {
    if (this.#route === "by-key") return await this.#readyEverywhere(reach);
    for (;;) {
      const member = this.#nextMember();
      // The reserved call counts as load at once, or all waiting calls would pick the same member.
      member.reserved++;
      let kept = false;
      try {
        if (!await this.#hasRoom(member, reach)) continue;
        kept = this.#withRoom.length < MAX_WITH_ROOM;
        if (kept) this.#withRoom.push(member);
        return;
      } finally {
        if (!kept) member.reserved--;
      }
    }
  }

  /** The next key is not known, so every member needs room. What a call leaves unused is kept. */
  async #readyEverywhere(reach: Reach): Promise<void> {
    const wanted = ++this.#promised;
    const live = this.members.filter((member) => !member.gone);
    const short = live.length > 0 ? live.filter((each) => each.reserved < wanted) : this.members;
    try {
      await Promise.all(short.map(async (member) => {
        member.reserved++;
        await this.#hasRoom(member, reach).catch((error) => {
          member.reserved = Math.max(0, member.reserved - 1);
          throw error;
        });
      }));
    } catch (error) {
      this.#promised = Math.max(0, this.#promised - 1);
      throw error;
    }
  }

  /** Gives false for a member that turns out to be gone, unless it was the last. */
  async #hasRoom(member: PoolMember, reach: Reach): Promise<boolean> {
    try {
      await reach(member).ready();
      return true;
    } catch (error) {
      await member.diagnose(error);
      if (member.gone && this.members.some(({ gone }) => !gone)) return false;
      throw error;
    }
  }

  /** The search starts after the last pick, so that equally busy members take turns. */
  #nextMember(): PoolMember {
    const { members } = this;
    const anyWillDo = this.#route === "round-robin";
    let best = this.#next;
    let least = Infinity;
    for (let step = 0; step < members.length; step++) {
      const index = (this.#next + step) % members.length;
      const { gone, load } = members[index];
      if (gone || load >= least) continue;
      best = index;
      least = load;
      if (anyWillDo || load === 0) break;
    }
    this.#next = (best + 1) % members.length;
    return members[best];
  }
}

/** Like any refused send, an ask that is aborted beforehand takes off the marks of `transfer()`. */
function useUpMarks(ref: Ref, args: unknown[]): void {
  const { ask } = (ref as Ref<{ refused(args: unknown[]): void }>)
    .with({ signal: AbortSignal.abort() });
  ask.refused(args).catch(() => {});
}

function textOf(method: string | undefined, key: unknown): string {
  if (typeof key === "string") return key;
  if (typeof key === "number" || typeof key === "bigint") return String(key);
  if (isRef(key)) return key.id;
  const wanted = "a string, a number, a bigint or a Ref";
  if (method === undefined) return reject("find a pool's member", "the key", key, wanted);
  return reject(
    `route "${method}" by key`,
    "its first argument",
    key,
    `${wanted}. For any other key, call pool.memberFor(key)`,
  );
}

/**
 * Mixes the bits at the end, because the remainder uses only the low bits, and keys often follow a
 * pattern.
 */
function hash(text: string): number {
  let state = text.length;
  for (let at = 0; at < text.length; at++) {
    state = Math.imul(state + text.charCodeAt(at), 0x9e3779b1);
    state ^= state >>> 15;
  }
  return Math.imul(state, 0x85ebca6b) >>> 8;
}
