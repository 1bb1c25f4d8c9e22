// Times a line's round trip to a loopback port, and prints the milliseconds of each as JSON:
// echo_client.ts PORT MILLISECONDS

import { Client } from "../io/load.ts";

const [port, duration] = Deno.args.map(Number);
const client = await Client.open(port, 0, 1);
const sleeper = new Int32Array(new SharedArrayBuffer(4));
const times: number[] = [];
await client.roundTrip();
for (const end = performance.now() + duration; performance.now() < end;) {
  // A random pause keeps the requests from falling into step with the server's loop.
  Atomics.wait(sleeper, 0, 0, Math.random() * 2);
  const start = performance.now();
  await client.roundTrip();
  times.push(performance.now() - start);
}
client.close();
console.log(JSON.stringify(times));
