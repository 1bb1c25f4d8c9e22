// One end of a link, which parks on its doorbell whenever it cannot go on. A lost wake-up would
// leave it parked for ever.

import { Doorbell } from "../../core/channel/doorbell.ts";
import { channelsOver } from "../../core/channel/side_channel.ts";
import { receiver, recordOf, sender } from "./link.ts";

export interface Job {
  role: "producer" | "consumer";
  ring: SharedArrayBuffer;
  doorbells: SharedArrayBuffer;
  port: MessagePort;
  count: number;
  sizes: number[];
  batch: number;
  /** The producer waits for each batch to be read, so that both park all the time. */
  lockstep: boolean;
  progress: Int32Array;
}

export interface Outcome {
  parks: number;
  spilled: boolean;
  wrong: number[];
}

async function run(job: Job): Promise<Outcome> {
  const self = job.role === "producer" ? 0 : 1;
  const own = new Doorbell(job.doorbells, self);
  const doorbell = new Doorbell(job.doorbells, 1 - self);
  const wiring = { ring: job.ring, side: channelsOver([job.port])[0].to, doorbell };
  const outcome: Outcome = { parks: 0, spilled: false, wrong: [] };
  let wake = () => {};
  const until = async (hasWork: () => boolean) => {
    while (own.park(hasWork, () => wake())) {
      outcome.parks++;
      await new Promise<void>((resolve) => wake = resolve);
    }
  };

  if (job.role === "consumer") {
    const { reader, receive } = receiver(wiring);
    for (let index = 0; index < job.count;) {
      const record = receive()?.value as ReturnType<typeof recordOf> | undefined;
      if (record === undefined) {
        await until(() => reader.poll());
        continue;
      }
      if (String(record) !== String(recordOf(index, job.sizes))) outcome.wrong.push(index);
      Atomics.store(job.progress, 0, ++index);
      if (job.lockstep) doorbell.ring();
    }
    return outcome;
  }

  const { writer, send } = sender(wiring);
  for (let index = 1; index <= job.count; index++) {
    send(recordOf(index - 1, job.sizes));
    if (index % job.batch !== 0 && index < job.count) continue;
    writer.flush();
    outcome.spilled ||= writer.spilling;
    if (!job.lockstep && index < job.count) continue;
    while (writer.spilling) {
      await until(() => writer.canDrain());
      writer.publish();
    }
    if (job.lockstep) await until(() => Atomics.load(job.progress, 0) === index);
  }
  return outcome;
}

const scope = globalThis as unknown as Worker;
scope.onmessage = async ({ data: job }: MessageEvent<Job>) => scope.postMessage(await run(job));
