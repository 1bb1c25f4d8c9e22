import { Buffer } from "node:buffer";
import { Socket } from "../../io/owned.ts";
import { BOXES, builtInOf, isClonedByPlatform, isError, isShared } from "../codec/built_ins.ts";
import { classOf, HOLDS_ITSELF, type SendableClass } from "../codec/classes.ts";
import { MAX_DEPTH } from "../codec/encoder.ts";
import { partsOf } from "../codec/errors.ts";
import { isCredential } from "../codec/node_crypto.ts";
import { Salvager } from "../codec/salvage.ts";
import { Unsendable } from "../codec/unsendable.ts";
import { ActorRef } from "../send/actor_ref.ts";
import * as format from "./format.ts";
import { encode } from "./message_pack.ts";
import { VIEW_NAMES } from "./views.ts";

/** The most that a number, or the head of a string, bytes or tagged array, takes. */
const HEAD_BYTES = 9;
const BYTE_ORDER_MARK = 0xfeff;

/** What a value is packed for. */
export interface Destination {
  /** The most bytes that it may take. */
  readonly limit: number;
  /** Throws `Unsendable` if refs cannot go there. */
  locate(ref: ActorRef): format.Place;
}

/** A value as arrays and scalars, ready for MessagePack. */
export interface Packed {
  readonly tree: unknown;
  /** No fewer than the bytes that it will take, and no more than the limit. */
  readonly size: number;
  /** Whether it has instances, and so must not share a frame with what an older node can read. */
  readonly hasInstances: boolean;
}

/** Packs a message's arguments, or throws an error that names what is wrong with which. */
export function packArguments(method: string, args: unknown[], to: Destination): Packed {
  try {
    return new Packer(to, method.length * 3).pack(args, -1);
  } catch (error) {
    throw explain(error, `send ${JSON.stringify(method)}`, args, (index) => `args[${index}]`);
  }
}

/** Packs what a handler gave. Nobody can take a socket in it, so that is closed. */
export function packOutcome(action: string, value: unknown, to: Destination): Packed {
  const packer = new Packer(to, 0);
  try {
    return packer.pack(value, 0);
  } catch (error) {
    for (const each of packer.refused) if (each.value instanceof Socket) each.value.close();
    throw explain(error, action, [value], () => "result");
  }
}

/** Packs a value. Throws `Unsendable` or `TooLarge`, for the caller to put in words. */
export function pack(value: unknown, to: Destination): Packed {
  return new Packer(to, 0).pack(value, 0);
}

/** No less than a message's arguments take when they are packed; or 0 if they cannot be. */
export function packedSizeOf(method: string, args: unknown[]): number {
  try {
    return packArguments(method, args, { limit: Infinity, locate: () => "stopped" }).size;
  } catch {
    return 0;
  }
}

export class TooLarge {
  constructor(readonly limit: number) {}
}

class Packer {
  readonly refused: Unsendable[] = [];
  readonly #to: Destination;
  readonly #limit: number;
  /** The most that it takes so far, and the least. */
  #size = 0;
  #least = 0;
  #root: unknown;
  /** The instances whose encoded data is being packed. Made when the first instance is met. */
  #encoding: object[] | undefined = undefined;
  #numbers: Map<object, number> | undefined = undefined;
  #viewed: Set<ArrayBuffer> | undefined = undefined;
  #salvager: Salvager | undefined = undefined;
  #sharing: "none" | "found" | "kept" = "none";

  constructor(to: Destination, reserved: number) {
    this.#to = to;
    this.#limit = to.limit - reserved;
  }

  pack(value: unknown, depth: number): Packed {
    this.#root = value;
    let tree = this.#value(value, depth, true);
    if (this.refused.length > 0) throw this.refused[0];
    if (this.#sharing === "found") {
      // Views that share a buffer must go on sharing it, so they are packed with all of it.
      this.#sharing = "kept";
      this.#numbers = undefined;
      this.#size = this.#least = 0;
      tree = this.#value(value, depth, true);
    }
    // Only what may fit is encoded to find out. A string that is held once can be named many times.
    if (this.#least > this.#limit) throw new TooLarge(this.#to.limit);
    const size = this.#size <= this.#limit ? this.#size : encode(tree).length;
    if (size > this.#limit) throw new TooLarge(this.#to.limit);
    return { tree, size, hasInstances: this.#encoding !== undefined };
  }

  #value(value: unknown, depth: number, isRoot = false): unknown {
    this.#size += HEAD_BYTES;
    this.#least++;
    switch (typeof value) {
      case "number":
        return Object.is(value, -0) ? [format.NEGATIVE_ZERO] : value;
      case "string":
        return this.#string(value);
      case "boolean":
        return value;
      case "undefined":
        return [format.UNDEFINED];
      case "bigint":
        return [format.BIGINT, this.#value(value.toString(16), depth)];
      case "object":
        if (value === null) return null;
        return (isRoot ? undefined : this.#repeat(value)) ?? this.#object(value, depth + 1);
      default:
        throw new Unsendable(value, `is a ${typeof value}, which cannot be copied`);
    }
  }

  #string(text: string): unknown {
    this.#size += 3 * text.length;
    if ((this.#least += text.length) > this.#limit) return text;
    // UTF-8 cannot hold a lone surrogate, and its decoders drop a leading byte order mark.
    if (text.isWellFormed() && text.charCodeAt(0) !== BYTE_ORDER_MARK) return text;
    return [format.UTF16, Buffer.from(text, "utf16le")];
  }

  /** Numbers an object, or refers to its number. A message of scalars never needs the map. */
  #repeat(value: object): unknown[] | undefined {
    const numbers = this.#numbers ??= new Map([[this.#root as object, 0]]);
    const number = numbers.get(value);
    if (this.#encoding?.includes(value)) throw new Unsendable(value, HOLDS_ITSELF);
    if (number !== undefined) return [format.REPEAT, number];
    numbers.set(value, numbers.size);
  }

  #object(value: object, depth: number): unknown {
    if (depth > MAX_DEPTH) {
      throw new Unsendable(value, `is nested deeper than the limit of ${MAX_DEPTH} levels`);
    }
    const prototype = Object.getPrototypeOf(value);
    if (prototype === Array.prototype) return this.#array(value as unknown[], depth);
    if (prototype === Object.prototype) return this.#plain(value, depth);
    if (value instanceof ActorRef) return this.#ref(value);
    if (isError(value)) return this.#error(value, depth);
    if (value instanceof Socket) return this.#refuse(value, "is a Socket");
    const entry = classOf(value, prototype);
    if (entry !== undefined) return this.#sendable(value, entry, depth);
    if (value instanceof ReadableStream || value instanceof MessagePort) {
      return this.#refuse(value, `is a ${value.constructor.name}`);
    }
    if (value instanceof Request) return this.#refuse(value, "is a Request");
    if (value instanceof Response) return this.#refuse(value, "is a Response");
    const builtIn = builtInOf(value, prototype);
    if (isClonedByPlatform(value, builtIn) || isCredential(value)) {
      return this.#refuse(value, `is a ${(builtIn ?? value).constructor.name}`);
    }
    if (builtIn !== undefined) return this.#instance(value, builtIn, depth);
    this.refused.push(Unsendable.instance(value, prototype));
    return null;
  }

  #sendable(value: object, entry: SendableClass, depth: number): unknown[] {
    const encoding = this.#encoding ??= [];
    const name = this.#value(entry.name, depth);
    if (entry.encode === undefined) {
      return this.#fields([format.INSTANCE, name], value, Object.keys(value), depth);
    }
    encoding.push(value);
    const data = this.#value(entry.encode(value), depth);
    encoding.pop();
    return [format.ENCODED_INSTANCE, name, data];
  }

  #instance(value: object, builtIn: object, depth: number): unknown {
    if (VIEW_NAMES.has(builtIn)) return this.#view(value as ArrayBufferView, builtIn, depth);
    if (BOXES.has(builtIn)) return this.#tagged(format.BOXED, [value.valueOf()], depth);
    switch (builtIn) {
      case Array.prototype:
        return this.#array(value as unknown[], depth);
      case ArrayBuffer.prototype:
        return this.#buffer(value as ArrayBuffer);
      case Date.prototype:
        return this.#tagged(format.DATE, [Number(value)], depth);
      case Set.prototype:
        return this.#tagged(format.SET, value as Set<unknown>, depth);
      case Map.prototype:
        return this.#tagged(format.MAP, [...value as Map<unknown, unknown>].flat(), depth);
      case RegExp.prototype: {
        const { source, flags } = new RegExp(value as RegExp);
        return this.#tagged(format.REGEXP, [source, flags], depth);
      }
      default:
        return this.#plain(value, depth);
    }
  }

  #refuse(value: object, what: string): null {
    this.refused.push(new Unsendable(value, `${what}, which cannot leave this process`));
    return null;
  }

  #tagged(tag: number, members: Iterable<unknown>, depth: number): unknown[] {
    const tree: unknown[] = [tag];
    for (const member of members) tree.push(this.#value(member, depth));
    return tree;
  }

  #plain(value: object, depth: number): unknown[] {
    return this.#fields([format.OBJECT], value, Object.keys(value), depth);
  }

  #fields(tree: unknown[], value: object, keys: string[], depth: number): unknown[] {
    for (const key of keys) {
      tree.push(this.#value(key, depth), this.#value(Reflect.get(value, key), depth));
    }
    return tree;
  }

  #array(array: unknown[], depth: number): unknown[] {
    // Holes are spelled out, so that no short input can stand for a vast array.
    if (array.length > this.#limit) throw new TooLarge(this.#to.limit);
    const elements: unknown[] = [format.ARRAY];
    let present = 0;
    for (let index = 0; index < array.length; index++) {
      if (index in array) {
        present++;
        elements.push(this.#value(array[index], depth));
      } else {
        this.#size += HEAD_BYTES;
        elements.push([format.HOLE]);
      }
    }
    // The list of a call's arguments has no other keys.
    if (depth === 0 || Object.values(array).length === present) return elements;
    this.#size += HEAD_BYTES;
    const keys = Object.keys(array).slice(present);
    return this.#fields([format.KEYED_ARRAY, elements], array, keys, depth);
  }

  #ref(ref: ActorRef): unknown[] {
    const place = this.#to.locate(ref);
    if (typeof place === "string") return this.#tagged(format.GONE_REF, [place], 0);
    if ("entities" in place) {
      const parts = place.inDatabase ? [place.entities, true] : [place.entities];
      return this.#tagged(format.ENTITIES_REF, parts, 0);
    }
    return this.#tagged(format.REF, [place.node, place.token], 0);
  }

  #error(error: Error, depth: number): unknown[] {
    const salvager = this.#salvager ??= new Salvager(isHandle);
    const { head, fields } = partsOf(error, (value) => salvager.keep(value));
    return this.#tagged(format.ERROR, [...head, ...fields.flat()], depth);
  }

  #view(view: ArrayBufferView, prototype: object, depth: number): unknown {
    const { buffer } = view;
    const name = VIEW_NAMES.get(prototype);
    if (isShared(buffer)) return this.#refuse(view, "is a view of shared memory");
    if (buffer.detached) throw new Unsendable(view, "is detached: its memory was transferred");
    if (buffer.resizable) return this.#refuse(view, "is a view of a resizable ArrayBuffer");
    const { byteOffset, byteLength } = view;
    if (this.#sharing === "kept") {
      return this.#tagged(format.VIEW, [name, buffer, byteOffset, byteLength], depth - 1);
    }
    const viewed = this.#viewed ??= new Set();
    if (viewed.has(buffer) || this.#numbers?.has(buffer)) this.#sharing = "found";
    viewed.add(buffer);
    const bytes = new Uint8Array(buffer, byteOffset, byteLength);
    this.#size += HEAD_BYTES + byteLength;
    this.#least += byteLength;
    return [format.VIEW, this.#value(name, depth), bytes];
  }

  #buffer(buffer: ArrayBuffer): unknown {
    if (buffer.detached) throw new Unsendable(buffer, "is detached: its memory was transferred");
    if (buffer.resizable) return this.#refuse(buffer, "is a resizable ArrayBuffer");
    if (this.#sharing === "none" && this.#viewed?.has(buffer)) this.#sharing = "found";
    this.#size += buffer.byteLength;
    this.#least += buffer.byteLength;
    return [format.BUFFER, new Uint8Array(buffer)];
  }
}

function isHandle(value: object): boolean {
  return value instanceof ActorRef || value instanceof Socket;
}

/** Turns the refusal of a value into an error for its sender. `action` follows "Cannot". */
export function explain(
  error: unknown,
  action: string,
  roots: unknown[],
  nameRoot: (index: number) => string,
): unknown {
  if (error instanceof Unsendable) {
    return new TypeError(`Cannot ${action}: ${error.describe(roots, nameRoot)}`);
  }
  if (!(error instanceof TooLarge)) return error;
  return new RangeError(
    `Cannot ${action}: it is larger than the ${error.limit} bytes that can go to another node. ` +
      "Send it in parts, or raise the NATS server's max_payload",
  );
}
