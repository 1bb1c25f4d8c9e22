// The inspector's own thread, which samples the engine and serves the page. It needs nothing of
// the main thread, which may be the one that is stuck.

import { servePage } from "./http.ts";
import { type EngineAccess, Observer } from "./observer.ts";

/** All that the thread needs, posted to it once. Any later message closes it. */
export interface ServerBriefing extends EngineAccess {
  readonly address: { readonly host: string; readonly port: number };
}

export type ServerEvent =
  | { readonly type: "listening"; readonly url: string }
  | { readonly type: "failed"; readonly name: string; readonly message: string }
  | { readonly type: "closed" };

interface WorkerScope {
  readonly name?: string;
  onmessage: (event: MessageEvent<ServerBriefing>) => void;
  postMessage(event: ServerEvent): void;
}

export const SERVER_MODULE: string = import.meta.url;
export const WORKER_NAME = "troupe-inspector";

const scope = globalThis as unknown as WorkerScope;

function run(briefing: ServerBriefing): void {
  const observer = new Observer(briefing);
  try {
    const server = servePage(briefing.address, (request) => observer.view(request));
    scope.onmessage = async () => {
      observer.close();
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
