import type { HttpHandler, HttpOptions, Ref } from "@troupe/actors";
import { ask, type Puppet, type Stage } from "../support/puppet.ts";

export const ANY = "http://127.0.0.1:0";

/** Has a puppet serve what `script` gives, keep the server as `state.server`, and give its URI. */
export function serveIn<Args extends unknown[]>(
  puppet: Ref<Puppet>,
  script: (stage: Stage, ...args: Args) => HttpHandler,
  ...args: Args
) {
  return serveWith(puppet, ANY, {}, script, ...args);
}

export function serveWith<Args extends unknown[]>(
  puppet: Ref<Puppet>,
  uri: string,
  options: HttpOptions,
  script: (stage: Stage, ...args: Args) => HttpHandler,
  ...args: Args
) {
  return ask(
    puppet,
    async (stage, source, uri, options, args): Promise<string> => {
      const handler = new Function(`return ${source}`)()(stage, ...args);
      stage.state.server = await stage.ctx.serveHttp(uri, handler, options);
      return stage.state.server.address.uri;
    },
    String(script),
    uri,
    options,
    args,
  );
}

/** A server that passes every request on to `back`, which answers with `state.fetch`. */
export async function relayTo<Args extends unknown[]>(
  front: Ref<Puppet>,
  back: Ref<Puppet>,
  script: (stage: Stage, ...args: Args) => (request: Request) => Response | Promise<Response>,
  ...args: Args
) {
  await ask(
    back,
    (stage, source, args) => {
      stage.state.fetch = new Function(`return ${source}`)()(stage, ...args);
    },
    String(script),
    args,
  );
  return await serveIn(
    front,
    (_, back) => (request) =>
      back.ask.run(
        "({ ctx, state }, request) => ctx.later(state.fetch(request))",
        request,
      ) as Promise<Response>,
    back,
  );
}

/** The status and the text of an answer. */
export async function get(uri: string, init?: RequestInit) {
  const response = await fetch(uri, init);
  return `${response.status} ${await response.text()}`;
}
