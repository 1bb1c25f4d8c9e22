import { checkProtocol } from "./checks.ts";
import { builtInForm, mappedForm, withForm } from "./message_form.ts";
import type { Protocol } from "./protocol.ts";

/** How {@linkcode mapped} turns a framing's payloads into messages, and back. */
export interface PayloadCodec<In, Out = In, PayloadIn = Uint8Array, PayloadOut = PayloadIn> {
  /** Gives the message in a payload, or `undefined` to skip that frame. */
  decode(payload: PayloadIn): In | undefined;
  /** Gives the payload for a message. */
  encode(message: Out): PayloadOut;
}

/**
 * Any payload codec, such as MessagePack, inside any framing. What the codec throws becomes the
 * `cause` of a {@linkcode ProtocolError}.
 *
 * @example
 * ```ts
 * import { decodeStream, lines, mapped } from "@troupe/actors/protocols";
 * import { assertEquals } from "@std/assert";
 *
 * const integers = mapped(lines(), { decode: BigInt, encode: (n: bigint) => `${n}` });
 * const values = new Blob(["1\n22\n"]).stream().pipeThrough(decodeStream(integers));
 * assertEquals(await Array.fromAsync(values), [1n, 22n]);
 * ```
 */
export function mapped<In, Out = In, PayloadIn = Uint8Array, PayloadOut = PayloadIn>(
  framing: Protocol<PayloadIn, PayloadOut>,
  codec: PayloadCodec<In, Out, NoInfer<PayloadIn>, NoInfer<PayloadOut>>,
): Protocol<In, Out> {
  checkProtocol(framing);
  if (typeof codec?.decode !== "function" || typeof codec.encode !== "function") {
    throw new TypeError("Cannot make the protocol: mapped() needs { decode, encode } functions");
  }
  const protocol: Protocol<In, Out> = {
    decoder() {
      const next = framing.decoder();
      return (input) => {
        const payload = next(input);
        return payload === undefined ? undefined : codec.decode(payload);
      };
    },
    encode: (message, output) => framing.encode(codec.encode(message), output),
    maxBuffered: framing.maxBuffered,
    stream: framing.stream,
  };
  const form = mappedForm(
    builtInForm(framing),
    () => (payload) => codec.decode(payload),
    (message: Out) => codec.encode(message),
  );
  return withForm(protocol, form);
}
