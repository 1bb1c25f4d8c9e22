import type { Cell } from "../../actors/cell.ts";
import type { HeaderList } from "../../actors/interceptor.ts";
import { type ActorKey, isActor } from "../../records/address.ts";
import { methodNamed } from "../../records/method.ts";
import type { StopReason } from "../../records/reports.ts";
import { AskError } from "../../send/ask_error.ts";
import { STREAM_WINDOW } from "../../send/flow.ts";
import { ReplyStream } from "../../send/reply_stream.ts";
import { captureContext, runIn } from "../../util/async_context.ts";
import { messageOf } from "../../util/checks.ts";
import * as format from "../wire/format.ts";
import { packHeaders } from "../../stored/headers.ts";
import { encode } from "../../stored/message_pack.ts";
import { packArguments, type Packed } from "../../stored/pack.ts";
import { asCount, asText, malformed } from "../../stored/shapes.ts";
import { unpack, unpackArguments } from "../../stored/unpack.ts";
import type { Mail } from "./cells.ts";
import type { Link } from "./link.ts";
import type { LocalNode } from "./local_node.ts";

/** A window counts in KiB. Allowing 8 KiB for each unit lets several windows fit in the buffer. */
const BUFFER_PER_MESSAGE = 8 * 1024;

/** An ask or a `ready()` that the other node has yet to finish answering. */
interface OpenRequest {
  /** What the request is for, as the words after "Cannot" in an error. */
  purpose(): string;
  resolve(value: unknown): void;
  reject(error: unknown, neverRan?: boolean): void;
  /** Takes back an ask that an endpoint has declined, to send it elsewhere. */
  decline?(): void;
  /** Stops listening for its asker to give up. */
  unlisten?(): void;
  /** Takes the answer if it is a stream. */
  open?(items: AsyncIterable<unknown>): void;
  stream?: { readonly items: ReplyStream; credit: number };
}

/** Whoever sends mail to an endpoint. */
export interface EndpointClient {
  /** Gets the mail that the endpoint surely did not take, in order and in its context. */
  readonly takeBack: (mail: Mail) => void;
  /** Whom a message is for, in an error. */
  readonly describe: (mail: Mail) => string;
}

/** Sends this node's requests to one other node, and keeps the stand-ins for that node's actors. */
export class Sender {
  readonly #localNode: LocalNode;
  readonly #link: Link;
  readonly #standIns = new Map<string, Cell>();
  readonly #endpoints = new Map<string, EndpointClient>();
  readonly #requests = new Map<number, OpenRequest>();
  #lastRequest = 0;
  /** The headers that were sent last. The other node applies them to all later mail. */
  #headers: HeaderList | undefined = undefined;

  constructor(localNode: LocalNode, link: Link) {
    this.#localNode = localNode;
    this.#link = link;
  }

  standIn(token: string): Cell {
    const known = this.#standIns.get(token);
    if (known !== undefined) return known;
    const cell: Cell = this.#localNode.cells.startStandIn({
      send: (mail) => this.send(token, cell, mail),
      window: () => this.window(token, cell),
    });
    this.#standIns.set(token, cell);
    this.#localNode.locations.set(cell.key, { node: this.#link.node, token });
    // Even if nobody watches the stand-in, it must learn when its actor stops, or it would leak.
    this.#link.send([format.WATCH, token]);
    return cell;
  }

  addEndpoint(endpoint: string, client: EndpointClient): void {
    this.#endpoints.set(endpoint, client);
  }

  /** The reply arrives after all returned mail. It is null if there is no such endpoint. */
  consult(endpoint: string, question: unknown): Promise<unknown> {
    const { promise, resolve, reject } = Promise.withResolvers();
    const id = this.#expect({ purpose: () => "reach a host of entities", resolve, reject });
    this.#link.send([format.CONSULT, id, endpoint, question], encode(question).length);
    return promise;
  }

  send(token: string, standIn: Cell, mail: Mail): void {
    const localNode = this.#localNode;
    if (this.#link.bufferedBytes < localNode.bufferLimit) this.sendAnyway(token, standIn, mail);
    else localNode.cells.bounce(standIn.key, mail, "mailbox-full");
  }

  /** For mail that has been counted against `bufferLimit` elsewhere. */
  sendAnyway(token: string, standIn: Cell, mail: Mail): void {
    const localNode = this.#localNode;
    const { askSignals, replies } = localNode.cells.thread;
    const { method, args, asker: { sender, ticket } } = mail;
    let packed: Packed;
    try {
      packed = packArguments(method.name, args, localNode);
    } catch (error) {
      // The sender's call has checked it, so a getter must have changed its answer since.
      if (ticket > 0) return replies.thrown(sender, ticket, error);
      localNode.incidents.log("error", messageOf(error));
      return localNode.cells.bounce(standIn.key, mail, "unreachable");
    }
    const from = this.#packSender(sender);
    this.#sendHeaders(localNode.cells.thread.interceptor?.inject());
    if (ticket === 0) return this.#link.tell(token, from, method.name, packed);
    const client = this.#endpoints.get(token);
    const context = client && captureContext();
    const id: number = this.#expect({
      decline: client && (() => runIn(context, () => client.takeBack(mail))),
      purpose: () =>
        `get an answer to ${JSON.stringify(method.name)} from ` +
        (client?.describe(mail) ?? `actor ${standIn.id}`),
      resolve: (value) => replies.result(sender, ticket, method, value),
      reject: (error, neverRan) =>
        neverRan && error instanceof AskError
          ? replies.refuse(sender, ticket, error.reason, error.message)
          : replies.thrown(sender, ticket, error),
      // An older node ignores this, unless it has a stream to end.
      unlisten: askSignals.listen(mail.asker, (why) => this.#link.send([format.CANCEL, id, why])),
      open: (items) => localNode.cells.stream(mail, items),
    });
    const size = packed.size + 3 * method.name.length;
    this.#link.send([format.ASK, id, token, from, method.name, packed.tree], size);
  }

  /** The request follows the mail already sent, so its answer also means that the link has room. */
  async window(token: string, standIn: Cell): Promise<number> {
    const { promise, resolve, reject } = Promise.withResolvers();
    const purpose = (): string => `get room in the mailbox of actor ${standIn.id}`;
    this.#link.send([format.READY, this.#expect({ purpose, resolve, reject }), token]);
    const share = Math.floor(this.#localNode.bufferLimit / BUFFER_PER_MESSAGE);
    return Math.max(1, Math.min(share, asCount(await promise)));
  }

  /** Takes a frame that answers one of this node's. */
  receive(frame: format.Frame): void {
    const [kind, subject, first, second] = frame;
    if (kind === format.RETURNED) return this.#bounce(frame.slice(0, 5), frame[5] ?? undefined);
    if (kind === format.GONE) return this.#gone(asText(subject), this.#reasonOf(first, second));
    const id = asCount(subject);
    const request = this.#requests.get(id) ?? malformed("the id of a request");
    try {
      if (kind === format.DECLINED) return this.#decline(id, request);
      if (kind === format.STREAM) return this.#openStream(id, request);
      const value = unpack(first, this.#localNode.refFor);
      if (kind === format.ITEM) return pushItem(request, value, asCount(second));
      if (kind === format.THROWN) return this.#fail(id, request, value, second === true);
      this.#forget(id, request);
      if (request.stream === undefined) request.resolve(value);
      else request.stream.items.end(undefined);
    } catch (error) {
      this.#fail(id, request, error);
      throw error;
    }
  }

  /** Called when the link is broken. `why` ends the message of each resulting error. */
  close(unsent: format.Frame[], why: string): void {
    let headers: unknown;
    for (const frame of unsent) {
      const [kind, id] = frame as number[];
      const request = kind === format.ASK ? this.#requests.get(id) : undefined;
      if (request?.decline !== undefined) this.#decline(id, request);
      else if (kind === format.TELL) this.#bounce(frame, headers);
      else if (kind === format.CREDIT && id === format.HEADERS_ID) headers = frame[3];
    }
    for (const [id, request] of this.#requests) {
      this.#fail(id, request, new AskError("unreachable", `Cannot ${request.purpose()}: ${why}`));
    }
    for (const token of this.#standIns.keys()) this.#gone(token, { kind: "unreachable" });
  }

  #sendHeaders(headers: HeaderList | undefined): void {
    if (headers === this.#headers) return;
    const { tree, size } = packHeaders(headers ?? [], this.#localNode.limit);
    this.#link.send([format.CREDIT, format.HEADERS_ID, 0, tree], size);
    this.#headers = headers;
  }

  #packSender(sender: ActorKey): string | string[] | null {
    const place = isActor(sender) ? this.#localNode.placeOf(sender) : "stopped";
    if (typeof place === "string") return null;
    return place.node === this.#localNode.id ? place.token : [place.node, place.token];
  }

  #expect(request: OpenRequest): number {
    this.#requests.set(++this.#lastRequest, request);
    return this.#lastRequest;
  }

  #forget(id: number, request: OpenRequest): void {
    this.#requests.delete(id);
    request.unlisten?.();
  }

  #fail(id: number, request: OpenRequest, error: unknown, neverRan = false): void {
    this.#forget(id, request);
    if (request.stream === undefined) request.reject(error, neverRan);
    else request.stream.items.end({ error });
  }

  #decline(id: number, request: OpenRequest): void {
    if (request.decline === undefined || request.stream !== undefined) malformed("an answer");
    this.#forget(id, request);
    request.decline();
  }

  #openStream(id: number, request: OpenRequest): void {
    if (request.open === undefined || request.stream !== undefined) malformed("no stream");
    const items = new ReplyStream({
      credit: (weight) => {
        request.stream!.credit += weight;
        this.#link.send([format.CREDIT, id, weight]);
      },
      starving() {},
      cancel: () => this.#link.send([format.CANCEL, id]),
    });
    request.stream = { items, credit: STREAM_WINDOW };
    request.open(items);
  }

  #reasonOf(kind: unknown, error: unknown): StopReason {
    if (kind === "failed") return { kind, error: unpack(error, this.#localNode.refFor) };
    return { kind: kind === "stopped" || kind === "shutdown" ? kind : "unreachable" };
  }

  #gone(token: string, reason: StopReason): void {
    const cell = this.#standIns.get(token);
    if (cell === undefined) return;
    this.#standIns.delete(token);
    this.#localNode.locations.delete(cell.key);
    this.#localNode.cells.stop(cell, reason);
  }

  /** Passes undelivered tells to their endpoint's `takeBack`, or else makes them dead letters. */
  #bounce([kind, token, from, name, ...messages]: format.Frame, headers: unknown): void {
    const { cells, exports, refFor } = this.#localNode;
    const takeBack = this.#endpoints.get(token as string)?.takeBack;
    if (takeBack === undefined && kind === format.RETURNED) malformed("an endpoint");
    const sender = typeof from === "string" ? exports.find(from)?.actor : undefined;
    const asker = { sender: sender ?? cells.thread.cells.root.key, ticket: 0 };
    const method = methodNamed(asText(name));
    for (const message of messages) {
      const mail = { method, args: unpackArguments(message, refFor), asker };
      if (takeBack !== undefined) runIn(cells.contextFor(headers), () => takeBack(mail));
      else cells.bounce(this.standIn(token as string).key, mail, "unreachable");
    }
  }
}

function pushItem({ stream }: OpenRequest, value: unknown, weight: number): void {
  if (stream === undefined || stream.credit <= 0 || weight === 0) malformed("no item");
  stream.credit -= weight;
  stream.items.push(value, weight);
}
