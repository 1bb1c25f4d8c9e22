import { AckPolicy, DeliverPolicy } from "@nats-io/jetstream";
import { createInbox, type Msg, nanos } from "@nats-io/transport-node";
import type { ServerConnection } from "./connection.ts";
import { isTransient } from "./errors.ts";
import type { Stream } from "./stream.ts";

const PAGE = 1024;
/** Milliseconds: how long a server holds a pull, and how long it keeps an unused consumer. */
const PULL_TIMEOUT = 1000;
const IDLE_TIMEOUT = 30_000;
/** The statuses with which a server says that it has no more for a pull. */
const NO_MORE = [404, 408];

/** A stored message, without its data. */
export interface MessageInfo {
  readonly subject: string;
  readonly seq: number;
  readonly empty: boolean;
}

interface Page {
  readonly messages: MessageInfo[];
  readonly last: boolean;
}

/**
 * Reads what matches `filter`, in pages and in the order of writing, until it has caught up. A
 * subject that has a message all the while comes at least once, however often that is replaced.
 */
export async function* scan(
  action: string,
  connection: ServerConnection,
  stream: Stream,
  filter: string,
): AsyncGenerator<MessageInfo[]> {
  const first = await stream.attempt(action, () => readFirst(connection, stream, filter));
  let consumer: string | undefined;
  let [from, delivered] = [first.seq + 1, 0];

  function drop(): void {
    if (consumer) connection.manager.consumers.delete(stream.name, consumer).catch(() => {});
    [consumer, delivered] = [undefined, 0];
  }

  async function read(): Promise<Page> {
    const { consumers } = connection.manager;
    if (await stream.get({ seq: from, next_by_subj: filter }) === null) {
      return { messages: [], last: true };
    }
    consumer ??= await addConsumer(connection, stream.name, filter, from);
    const page = await pull(connection, `$JS.API.CONSUMER.MSG.NEXT.${stream.name}.${consumer}`);
    delivered += page.messages.length;
    const sent = (await consumers.info(stream.name, consumer)).delivered.consumer_seq;
    if (sent !== delivered) throw new Error("a message was lost");
    return page;
  }

  const again = (error: unknown): never => {
    drop();
    throw error;
  };
  if (first.info) yield [first.info];
  try {
    for (let last = false, messages; !last;) {
      ({ messages, last } = await stream.attempt(action, () => read().catch(again)));
      from = (messages.at(-1)?.seq ?? from - 1) + 1;
      yield messages;
    }
  } finally {
    drop();
  }
}

/**
 * The server places a consumer on any replica, which may be behind even if it is reported as
 * current. So several consumers are made, and one that lands on the leader is kept.
 */
async function addConsumer(
  { manager: { consumers, streams } }: ServerConnection,
  stream: string,
  filter: string,
  from: number,
): Promise<string> {
  const { cluster: replicas, config } = await streams.info(stream);
  let kept = false;
  const add = async (): Promise<string> => {
    const { cluster, name } = await consumers.add(stream, {
      filter_subject: filter,
      deliver_policy: DeliverPolicy.StartSequence,
      opt_start_seq: from,
      ack_policy: AckPolicy.None,
      headers_only: true,
      mem_storage: true,
      num_replicas: 1,
      inactive_threshold: nanos(IDLE_TIMEOUT),
    });
    if (kept || config.num_replicas > 1 && cluster?.leader !== replicas?.leader) {
      consumers.delete(stream, name).catch(() => {});
      throw new Error("no consumer was placed on the stream's leader");
    }
    kept = true;
    return name;
  };
  return await Promise.any(Array.from({ length: config.num_replicas }, add))
    .catch(({ errors }: AggregateError) => Promise.reject(errors.find(isTransient) ?? errors[0]));
}

/**
 * The stream's first message is read separately. If nats-server 2.10 searches from there while it
 * cannot read a file, it corrupts its index, and from then on finds none of that file's subjects.
 */
async function readFirst(
  { manager }: ServerConnection,
  stream: Stream,
  filter: string,
): Promise<{ seq: number; info?: MessageInfo }> {
  const { first_seq: seq, messages } = (await manager.streams.info(stream.name)).state;
  // In an empty stream, that is the number of the next message.
  if (messages === 0) return { seq: Math.max(0, seq - 1) };
  const stored = await stream.get({ seq });
  if (stored === null || !matches(stored.subject, filter)) return { seq };
  return { seq, info: { subject: stored.subject, seq, empty: stored.data.length === 0 } };
}

function matches(subject: string, filter: string): boolean {
  const [tokens, wanted] = [subject.split("."), filter.split(".")];
  return tokens.length === wanted.length &&
    wanted.every((each, at) => each === "*" || each === tokens[at]);
}

/**
 * While messages are being replaced, a consumer's pending count is unreliable. A pull with both
 * `no_wait` and `expires` ends early only at the true end. The NATS client offers no such pull.
 */
async function pull({ nats, requestTimeout }: ServerConnection, subject: string): Promise<Page> {
  const reply = createInbox();
  const inbox = nats.subscribe(reply);
  const timer = setTimeout(() => inbox.unsubscribe(), PULL_TIMEOUT + requestTimeout);
  const begun = performance.now();
  const messages: MessageInfo[] = [];
  try {
    const request = { batch: PAGE, no_wait: true, expires: nanos(PULL_TIMEOUT) };
    nats.publish(subject, JSON.stringify(request), { reply });
    for await (const message of inbox) {
      const { code = 0, description } = message.headers ?? {};
      if (NO_MORE.includes(code)) {
        return { messages, last: messages.length > 0 && performance.now() - begun < PULL_TIMEOUT };
      }
      if (code !== 0) throw new Error(description || "the consumer is not there");
      if (messages.push(infoOf(message)) === PAGE) return { messages, last: false };
    }
    throw new Error("the consumer does not answer");
  } finally {
    clearTimeout(timer);
    inbox.unsubscribe();
  }
}

/** The reply subject holds the sequence number. Newer servers put two more tokens before it. */
function infoOf({ headers, reply = "", subject }: Msg): MessageInfo {
  const tokens = reply.split(".");
  const seq = Number(tokens[tokens.length === 9 ? 5 : 7]);
  return { subject, seq, empty: headers?.get("Nats-Msg-Size") === "0" };
}
