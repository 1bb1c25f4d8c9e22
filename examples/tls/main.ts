// An echo over TLS. It makes its own certificate, which the client is given to trust.
//
//   deno task example:tls

import { Actor, connect, Engine, lines, type ServerTlsOptions } from "@troupe/actors";
import { selfSigned } from "./self_signed.ts";

export class SecureEcho extends Actor {
  async listen(tls: ServerTlsOptions): Promise<string> {
    const server = await this.ctx.serve("stcp://127.0.0.1:0", {
      protocol: lines(),
      tls,
      onMessage: (line, connection) => connection.send(line),
    });
    return server.address.uri;
  }
}

if (import.meta.main) {
  const { cert, key } = await selfSigned();
  await using engine = await Engine.start({ cores: 1 });
  const echo = await engine.spawn(SecureEcho, { supervise: { maxRestarts: 0 } });
  const uri = await echo.ask.listen({ cert, key });

  // The same functions work outside an actor.
  await using client = await connect(uri, { protocol: lines(), tls: { caCerts: [cert] } });
  console.log(`Connected to ${uri}, and verified its certificate`);
  client.send("Nobody else can read this");
  for await (const line of client) {
    console.log(`Echo: ${line}`);
    break;
  }
}
