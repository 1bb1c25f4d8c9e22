import { TimeoutError } from "@nats-io/transport-node";
import { newId } from "../../stored/shapes.ts";
import { decodeEntry, type DirectoryEntry, encodeEntry } from "../wire/stored.ts";
import type { ServerConnection } from "./connection.ts";

/**
 * Asks the holder of a name directly, without JetStream. A restarted replica of nats-server 2.9.10
 * can lack an entry until its next renewal, and may become the leader before that.
 */
export class HolderProbe {
  readonly #connection: ServerConnection;
  readonly #prefix: string;

  /** `namespace` has been escaped. */
  constructor(connection: ServerConnection, namespace: string) {
    this.#connection = connection;
    // Among the nodes' own subjects, so that users need no further permission.
    this.#prefix = `troupe.${namespace}.node.`;
  }

  /** Answers with the entry that `held` gives, if any, until it is disposed of. */
  answer(key: string, held: () => DirectoryEntry | undefined): Disposable {
    const connection = this.#connection;
    const subscription = connection.nats.subscribe(this.#subjectOf(key), {
      callback(error, message) {
        if (error) return connection.warn("answer for a name", error);
        const entry = held();
        if (entry && message.reply) connection.publish(message.reply, encodeEntry(entry));
      },
    });
    return { [Symbol.dispose]: () => subscription.unsubscribe() };
  }

  /** Gives nothing if nobody listens, which NATS says at once, or if the answer is no entry. */
  async ask(key: string): Promise<DirectoryEntry | "silence" | undefined> {
    const { checkInterval, nats } = this.#connection;
    const timeout = Math.ceil(checkInterval / 2);
    const options = { noMux: true, reply: this.#prefix + newId(), timeout };
    try {
      return decodeEntry((await nats.request(this.#subjectOf(key), "", options)).data);
    } catch (error) {
      return error instanceof TimeoutError ? "silence" : undefined;
    }
  }

  /** The key becomes a single token. Its "=" keeps it apart from every node's id. */
  #subjectOf(key: string): string {
    return this.#prefix + key.replaceAll(".", "=");
  }
}
