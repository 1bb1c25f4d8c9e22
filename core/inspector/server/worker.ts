// The inspector's own thread, which samples the engine and serves the page. It needs nothing of
// the main thread, which may be the one that is stuck.

import { setTimeout as sleep } from "node:timers/promises";
import { servePage } from "./http.ts";
import { type EngineAccess, Observer } from "./observer.ts";

/** All that the thread needs, posted to it first. */
export interface ServerBriefing extends EngineAccess {
  readonly address: { readonly host: string; readonly port: number };
}

export type ServerCommand =
  | { readonly type: "stopping" }
  | {
    readonly type: "close";
    readonly engineStopped: boolean;
    /** Set to 1 when the pages have been told. */
    readonly announced: Int32Array<SharedArrayBuffer>;
  };

export type ServerEvent =
  | { readonly type: "listening"; readonly url: string }
  | { readonly type: "failed"; readonly name: string; readonly message: string }
  | { readonly type: "closed" };

interface WorkerScope {
  readonly name?: string;
  onmessage: (event: MessageEvent) => void;
  postMessage(event: ServerEvent): void;
}

export const SERVER_MODULE: string = import.meta.url;
export const WORKER_NAME = "troupe-inspector";
/** Milliseconds that the pages get to take the last word. */
export const ANNOUNCE_TIMEOUT = 250;

const scope = globalThis as unknown as WorkerScope;

function run(briefing: ServerBriefing): void {
  const observer = new Observer(briefing);
  try {
    const server = servePage(briefing.address, (request) => observer.view(request));
    scope.onmessage = async ({ data: command }: MessageEvent<ServerCommand>) => {
      if (command.type === "stopping") return void (observer.stopping = true);
      // The probes' last reports come by other ports.
      await sleep(1);
      const ending = observer.ending(command.engineStopped);
      observer.close();
      await Promise.race([server.announce(ending), sleep(ANNOUNCE_TIMEOUT)]);
      Atomics.store(command.announced, 0, 1);
      Atomics.notify(command.announced, 0);
      await server.close();
      scope.postMessage({ type: "closed" });
    };
    scope.postMessage({ type: "listening", url: server.url });
  } catch (error) {
    const { name, message } = error as Error;
    scope.postMessage({ type: "failed", name, message });
  }
}

if ("WorkerGlobalScope" in globalThis && scope.name === WORKER_NAME) {
  scope.onmessage = ({ data }) => run(data);
}
