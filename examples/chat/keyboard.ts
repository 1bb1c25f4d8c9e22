import { Actor, decodeStream, lines, type Ref } from "@troupe/actors";
import type { ChatClient } from "./chat_client.ts";

/** Passes standard input to the client, line by line. */
export class Keyboard extends Actor {
  static module = import.meta.url;

  read(client: Ref<ChatClient>): void {
    // Not awaited: a read of standard input cannot be interrupted, and would hold up a stop.
    passLines(client).then(() => client.tell.quit(), (error) => client.tell.quit(error));
  }
}

async function passLines(client: Ref<ChatClient>): Promise<void> {
  for await (const line of Deno.stdin.readable.pipeThrough(decodeStream(lines()))) {
    if (line === "quit") return;
    if (line !== "") await client.with({ timeout: Infinity }).ask.say(line);
  }
}
