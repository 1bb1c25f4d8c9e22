// A chat server on several cores, for browsers and the clients of this example and of qb's chat_tcp.
//
//   Acceptor ── sockets ──> ChatServer (one on each other core) <── lines ──> Room

import { Engine, type ServerTlsOptions } from "@troupe/actors";
import { integer, number, parseFlags, refuse, text, texts, toggle } from "../flags.ts";
import { Acceptor } from "./acceptor.ts";
import { ChatServer } from "./chat_server.ts";
import { Room } from "./room.ts";

const isSecure = (uri: string): boolean => /^(stcp|tls|https|wss):/i.test(uri);

export async function main(): Promise<void> {
  const { listen, cores, "idle-timeout": idleSeconds, cert, key, inspect } = parseFlags({
    command: "deno task chat:server",
    about: "Runs a chat room. By default it listens on loopback, on ports 3001 and 3002.",
  }, {
    listen: texts("tcp:// or stcp://, or http:// or https:// for a page; may be repeated", "URI"),
    cores: integer("Cores to use; by default one per CPU", {
      default: undefined,
      min: 1,
      max: 128,
    }),
    "idle-timeout": number("Seconds of silence that close a connection", {
      default: 120,
      min: 0.001,
      max: 2_000_000,
    }),
    cert: text("The PEM certificate for stcp:// and https://", {
      default: undefined,
      label: "FILE",
    }),
    key: text("Its private key", { default: undefined, label: "FILE" }),
    inspect: toggle("Also serve a live page of the engine"),
  });
  const defaults = [3001, 3002].map((port) => `${cert ? "stcp" : "tcp"}://127.0.0.1:${port}`);
  const uris = listen.length > 0 ? listen : defaults;
  const tls = await readTls(uris, cert, key);

  await using engine = await Engine.start({ cores, signals: ["SIGINT", "SIGTERM"] });
  // With no restarts allowed, a failure stops the whole engine in order, and join() rejects.
  const supervise = { maxRestarts: 0 };
  const room = await engine.spawn(Room, { core: 0, supervise });
  const pool = [];
  for (let core = Math.min(1, engine.cores - 1); core < engine.cores; core++) {
    pool.push(
      await engine.spawn(ChatServer, { args: [room, idleSeconds * 1000], core, supervise }),
    );
  }
  const acceptor = await engine.spawn(Acceptor, { args: [pool], core: 0, supervise });
  for (const uri of uris) {
    console.log(`Listening on ${await acceptor.ask.listen(uri, isSecure(uri) ? tls : undefined)}`);
  }
  if (inspect) {
    const inspector = await import("@troupe/actors/inspector");
    console.log(`Inspector on ${(await inspector.inspect(engine)).url}`);
  }
  await engine.join();
}

async function readTls(
  uris: string[],
  cert: string | undefined,
  key: string | undefined,
): Promise<ServerTlsOptions | undefined> {
  const secure = uris.find(isSecure);
  if (secure === undefined) {
    if (cert ?? key) refuse("--cert and --key go together, with an stcp:// or https:// address");
    return undefined;
  }
  if (cert === undefined || key === undefined) {
    refuse(`${secure.split(":")[0]}:// needs both --cert and --key`);
  }
  return { cert: await Deno.readTextFile(cert), key: await Deno.readTextFile(key) };
}

if (import.meta.main) {
  await main().catch((error) => {
    console.error(`error: ${error.message}`);
    Deno.exit(1);
  });
}
