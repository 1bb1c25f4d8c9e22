import type { NatsConnection } from "@nats-io/transport-node";

/** The cheapest payload that there is: four bytes, and no codec. */
function bytesOf(n: number): Uint8Array {
  return Uint8Array.of(n >> 24, n >> 16, n >> 8, n);
}

export function numberIn(bytes: Uint8Array): number {
  return bytes[0] << 24 | bytes[1] << 16 | bytes[2] << 8 | bytes[3];
}

/** The same workloads on the NATS client alone. */
export const bareWorkloads = {
  async ask(nats: NatsConnection, count: number): Promise<number> {
    let sum = 0;
    for (let n = 0; n < count; n++) sum += numberIn((await nats.request("echo", bytesOf(n))).data);
    return sum;
  },
  async tell(nats: NatsConnection, count: number): Promise<number> {
    for (let n = 0; n < count; n++) nats.publish("add", bytesOf(n));
    return Number((await nats.request("sum", "", { timeout: 60_000 })).string());
  },
};
