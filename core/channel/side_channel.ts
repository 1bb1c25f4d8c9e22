import { type MessagePort as NodePort, receiveMessageOnPort } from "node:worker_threads";

/** An ordered channel beside a ring. What is posted can be taken as soon as `post` returns. */
export interface SideChannel {
  post(value: unknown, transfer: Transferable[]): void;
  take(): unknown;
}

/** The side channels between a thread and one other. With a port, the two are the same. */
export interface SideChannels {
  readonly to: SideChannel;
  readonly from: SideChannel;
}

/** A thread's side channels, given a port to each thread but itself. */
export function channelsOver(ports: readonly (MessagePort | undefined)[]): SideChannels[] {
  return ports.map((port) => {
    const channel = port === undefined ? localChannel() : portChannel(port);
    return { to: channel, from: channel };
  });
}

function portChannel(port: MessagePort): SideChannel {
  return {
    // `receiveMessageOnPort` searches every property of a message for ports, but not inside a Set.
    post: (value, transfer) => port.postMessage(new Set([value]), transfer),
    take: () => receiveMessageOnPort(port as unknown as NodePort)?.message.values().next().value,
  };
}

/** A side channel whose two ends are in this thread. */
export function localChannel(): SideChannel {
  const waiting = new Map<number, unknown>();
  let posted = 0;
  let taken = 0;
  return {
    post(value, transfer) {
      const copy = structuredClone(value, { transfer });
      waiting.set(posted++, copy);
    },
    take() {
      const value = waiting.get(taken);
      if (waiting.delete(taken)) taken++;
      return value;
    },
  };
}
