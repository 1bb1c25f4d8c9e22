import type { Protocol } from "@troupe/actors";

/** Bounds the work that one client can have under way. */
const LARGEST_BATCH = 64;

/** Gives the messages that have arrived together as one, so that they can be worked on together. */
export function pipelined<In, Out>(protocol: Protocol<In, Out>): Protocol<In[], Out> {
  return {
    ...protocol,
    decoder() {
      const decode = protocol.decoder();
      let failure: unknown;
      return (input) => {
        const batch: In[] = [];
        try {
          while (failure === undefined && input.length > 0 && batch.length < LARGEST_BATCH) {
            const message = decode(input);
            if (message === undefined) break;
            batch.push(message);
          }
        } catch (error) {
          failure = error;
        }
        // The messages before a bad one are delivered first.
        if (batch.length > 0) return batch;
        if (failure !== undefined) throw failure;
      };
    },
  };
}
