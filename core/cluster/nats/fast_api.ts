import { type ApiError, JetStreamApiError, type StreamInfo } from "@nats-io/jetstream";
import { type MsgHdrs, MsgHdrsImpl, type NatsConnection } from "@nats-io/transport-node";
import { Buffer } from "node:buffer";
import { Code } from "./errors.ts";
import { Requester } from "./requester.ts";

export interface LastMessage {
  readonly seq: number;
  readonly data: Uint8Array;
  readonly headers: MsgHdrs | undefined;
}

interface MessageReply {
  readonly message: { readonly seq: number; readonly data?: string; readonly hdrs?: string };
}

/** The requests to JetStream that each load and save makes, at less cost than the client's. */
export class FastApi {
  // The two kinds have different time-outs.
  readonly #writes: Requester;
  readonly #reads: Requester;

  constructor(nats: NatsConnection) {
    this.#writes = new Requester(nats);
    this.#reads = new Requester(nats);
  }

  /** Gives the message's sequence number. */
  async publish(
    subject: string,
    data: Uint8Array,
    headers: MsgHdrs,
    timeout: number,
  ): Promise<number> {
    const { seq } = unwrap(
      await this.#writes.request<{ seq: number }>(subject, data, timeout, headers),
    );
    if (!(seq > 0)) throw new Error("the answer is not JetStream's");
    return seq;
  }

  /** A missing stream is a failure. But a server also gives null for a message that it cannot read. */
  async lastMessage(stream: string, subject: string, timeout: number): Promise<LastMessage | null> {
    const query = JSON.stringify({ last_by_subj: subject });
    const reply = await this.#reads.request<MessageReply>(
      `$JS.API.STREAM.MSG.GET.${stream}`,
      query,
      timeout,
    );
    if (reply.error?.err_code === Code.NoMessageFound) return null;
    const { seq, data = "", hdrs } = unwrap(reply).message;
    const headers = hdrs ? MsgHdrsImpl.decode(Buffer.from(hdrs, "base64")) : undefined;
    return { seq, data: Uint8Array.fromBase64(data), headers };
  }

  /** The subjects that match `filter` and have a message, from the leader's index. */
  async subjects(stream: string, filter: string, timeout: number): Promise<string[]> {
    for (let found: string[] = [];;) {
      const query = JSON.stringify({ subjects_filter: filter, offset: found.length });
      const { cluster, state, total = 0 } = unwrap(
        await this.#reads.request<StreamInfo>(`$JS.API.STREAM.INFO.${stream}`, query, timeout),
      );
      // Without a leader any replica answers, however far behind it is.
      if (cluster && !cluster.leader) throw new Error("the stream has no leader");
      found = found.concat(Object.keys(state.subjects ?? {}));
      if (found.length >= total) return found;
    }
  }

  /** The connection is gone, so no answer will come. */
  abandon(): void {
    this.#writes.abandon();
    this.#reads.abandon();
  }
}

function unwrap<T>(reply: T & { readonly error?: ApiError }): T {
  if (reply.error !== undefined) throw new JetStreamApiError(reply.error);
  return reply;
}
