// Request and reply over UDP, between two actors on two cores.
//
//   deno task example:udp

import { Actor, Engine, json } from "@troupe/actors";

/** A request, or the reply with the same `id`. */
interface Packet {
  id: number;
  text: string;
}

const ATTEMPTS = 5;
const REPLY_TIMEOUT = 500;
const protocol = json<Packet>();

export class Shouter extends Actor {
  async listen(): Promise<string> {
    const server = await this.ctx.serve("udp://127.0.0.1:0", {
      protocol,
      // The connection stands for the datagram's source, and each send is one datagram.
      onMessage: ({ id, text }, source) => source.send({ id, text: text.toUpperCase() }),
    });
    return server.address.uri;
  }
}

export class Caller extends Actor {
  /** UDP may lose a request or its reply, so this sends again until it has an answer. */
  async call(uri: string, request: Packet): Promise<string> {
    for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
      await using server = await this.ctx.connect(uri, { protocol, idleTimeout: REPLY_TIMEOUT });
      server.send(request);
      try {
        for await (const reply of server) if (reply.id === request.id) return reply.text;
      } catch (error) {
        if (!(error instanceof Deno.errors.TimedOut)) throw error;
      }
    }
    throw new Error(`Cannot call ${uri}: none of ${ATTEMPTS} requests was answered`);
  }
}

if (import.meta.main) {
  await using engine = await Engine.start({ cores: 2 });
  // If either fails, the engine stops and the program ends with an error.
  const supervise = { maxRestarts: 0 };
  const shouter = await engine.spawn(Shouter, { core: 0, supervise });
  const caller = await engine.spawn(Caller, { core: 1, supervise });
  const uri = await shouter.ask.listen();
  for (const [id, text] of ["hello", "is anybody there?", "goodbye"].entries()) {
    console.log(`${text} -> ${await caller.ask.call(uri, { id, text })}`);
  }
}
