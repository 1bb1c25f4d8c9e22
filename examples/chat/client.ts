// A chat client, for the server of this example and of qb's chat_tcp.
//
//   Keyboard ── lines ──> ChatClient <── frames ──> the server

import { Engine } from "@troupe/actors";
import { parseFlags, text } from "../flags.ts";
import { ChatClient } from "./chat_client.ts";
import { Keyboard } from "./keyboard.ts";

async function main(): Promise<void> {
  const { ca, operands: [uri, name] } = parseFlags({
    command: "deno task chat:client",
    operands: ["URI", "NAME"],
    about: 'Joins a chat, as in "tcp://127.0.0.1:3001 ada". The line "quit" leaves it.',
  }, {
    ca: text("A PEM certificate to trust, for stcp://", { default: undefined, label: "FILE" }),
  });
  const caCert = ca && await Deno.readTextFile(ca);

  await using engine = await Engine.start({ cores: 1 });
  // If either fails, the engine stops and the program ends with an error.
  const supervise = { maxRestarts: 0 };
  const client = await engine.spawn(ChatClient, { args: [name], supervise });
  const keyboard = await engine.spawn(Keyboard, { supervise });
  const chat = client.with({ timeout: Infinity }).ask.run(uri, caCert);
  keyboard.tell.read(client);
  await chat;
}

if (import.meta.main) {
  await main().catch((error) => {
    console.error(`error: ${error.message}`);
    Deno.exitCode = 1;
  });
  // Standard input may still be waited for.
  Deno.exit();
}
