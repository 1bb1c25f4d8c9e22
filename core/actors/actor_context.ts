import { adoptFor, open, type Owner } from "../../io/owned.ts";
import { unmarkWithin } from "../codec/transfer.ts";
import { addressOf, generationOf, isActor } from "../records/address.ts";
import type { Logger } from "../records/reports.ts";
import { checkRef } from "../send/actor_ref.ts";
import type { Outbox } from "../send/outbox.ts";
import type { Forwards, Ref } from "../send/ref.ts";
import { CallStubs } from "../send/stubs.ts";
import { checkDuration, checkFunction } from "../util/checks.ts";
import { mayBeCutOff, uninterrupted } from "../util/interruption.ts";
import type { Context, Timer } from "./actor.ts";
import type { AskSignals } from "./ask_signals.ts";
import type { Cell } from "./cell.ts";
import { CellRuntime, type RuntimeParts } from "./cell_runtime.ts";
import type { Reporter } from "./reporter.ts";
import type { Scope } from "./scope.ts";
import { STOPPED, type Stopper } from "./stopper.ts";
import type { Turns } from "./turns.ts";
import type { Watches } from "./watches.ts";

interface ContextParts extends RuntimeParts {
  readonly outbox: Outbox;
  readonly turns: Turns;
  readonly askSignals: AskSignals;
  readonly reporter: Reporter;
  readonly stopper: Stopper;
  readonly watches: Watches;
  readonly ownerOf: (cell: Cell, scope: Scope) => Owner;
}

/** `this.ctx` of one instance. Once that is gone it can still send, and opens nothing. */
export class ActorContext extends CellRuntime<ContextParts> implements Context {
  #self: Ref | undefined = undefined;

  get self(): Ref {
    return this.#self ??= this.cell.refTo(this.cell.address, this.cell.generation);
  }

  get sender(): Ref | undefined {
    const sender = this.current ? this.parts.turns.askerOf(this.cell)?.sender : undefined;
    if (sender === undefined || !isActor(sender)) return undefined;
    return this.cell.refTo(addressOf(sender), generationOf(sender));
  }

  get core(): number {
    return this.parts.peers.self;
  }

  get signal(): AbortSignal {
    return this.scope.signal;
  }

  get askSignal(): AbortSignal {
    return this.parts.askSignals.signalFor(this.cell);
  }

  get log(): Logger {
    const writer = (level: keyof Logger) => (message: unknown, ...details: unknown[]): void => {
      const text = typeof message === "string" ? message : Deno.inspect(message);
      this.parts.reporter.write(level, this.cell, text, details);
    };
    return {
      debug: writer("debug"),
      info: writer("info"),
      warn: writer("warn"),
      error: writer("error"),
    };
  }

  watch(ref: Ref): void {
    const target = checkRef("watch", ref, this.parts.caller.engineId);
    this.parts.watches.begin(this.cell, this.scope, target);
  }

  forward<T>(ref: Ref<T>): Forwards<T> {
    const { caller, turns } = this.parts;
    const target = checkRef("forward", ref, caller.engineId);
    return new CallStubs((method, args) => {
      const asker = this.current ? turns.askerOf(this.cell) : undefined;
      if (asker === undefined) {
        unmarkWithin(args);
        throw new Error(
          `Cannot forward "${method.name}": no message is being handled. Behind later(), in a ` +
            "stream or in a reentrant actor, forward before the first await",
        );
      }
      const activator = this.cell.extras?.activator;
      turns.handOver(this.cell, () => {
        if (activator === undefined) return caller.forward(target, method, args, asker);
        // It may be sent after the hand-over, which changes the turn's ticket.
        const { sender, ticket } = asker;
        activator.forward(args, (args) => caller.forward(target, method, args, { sender, ticket }));
      });
    }) as Forwards<T>;
  }

  later<T>(promise: PromiseLike<T>): Promise<T> {
    const work = Promise.resolve(promise);
    if (!this.current) return work;
    this.parts.turns.free(this.cell);
    return this.cell.extras?.activator?.stayFor(work) ?? work;
  }

  after(ms: number, callback: () => unknown): Timer {
    return this.startTimer(ms, undefined, callback);
  }

  every(ms: number, callback: () => unknown): Timer {
    return this.startTimer(ms, ms, callback);
  }

  flush(): void {
    const { outbox, peers } = this.parts;
    for (const thread of peers.all) outbox.publishTo(thread);
  }

  stop(): void {
    if (mayBeCutOff()) uninterrupted(this.stop.bind(this));
    else if (this.current) this.parts.stopper.stop(this.cell, STOPPED);
  }

  shutdown(): void {
    const { peers } = this.parts;
    peers.notify(peers.main).shutdown();
  }

  get serve(): Context["serve"] {
    return (uri, options) => open(this.owner, (io, owner) => io.serveFor(owner, uri, options));
  }

  get serveHttp(): Context["serveHttp"] {
    return (uri, handler, options) =>
      open(this.owner, (io, owner) => io.serveHttpFor(owner, uri, handler, options));
  }

  get connect(): Context["connect"] {
    return (uri, options) => open(this.owner, (io, owner) => io.connectFor(owner, uri, options));
  }

  get accept(): Context["accept"] {
    return (uri, onSocket, options) =>
      open(this.owner, (io, owner) => io.acceptFor(owner, uri, onSocket, options));
  }

  get adopt(): Context["adopt"] {
    return (socket, options) => adoptFor(this.owner, socket, options);
  }

  get watchFiles(): Context["watchFiles"] {
    return (path, onChange) =>
      open(this.owner, (io, owner) => io.watchFilesFor(owner, path, onChange));
  }

  // Not #private methods, which would cost each actor a field.
  private get owner(): Owner {
    return this.parts.ownerOf(this.cell, this.scope);
  }

  private startTimer(ms: number, period: number | undefined, callback: () => unknown): Timer {
    checkDuration("start a timer", "ms", ms);
    checkFunction("start a timer", "the callback", callback);
    return this.parts.timers.start(this.cell, this.scope, ms, period, callback);
  }
}
