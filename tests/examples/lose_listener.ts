// The chat server, with each listener closed under it when its second peer comes. Every core
// imports the main module, and so gets this `Deno.listen`.

import { main } from "../../examples/chat/server.ts";

const listen = Deno.listen;

Deno.listen = ((options: Deno.TcpListenOptions) => {
  const listener = listen(options);
  const accept = listener.accept.bind(listener);
  let peers = 0;
  listener.accept = async () => {
    const conn = await accept();
    if (++peers === 2) listener.close();
    return conn;
  };
  return listener;
}) as typeof listen;

if (import.meta.main) await main();
