import { within } from "../deadline.ts";
import type { SecureStream } from "./stream.ts";

/** Gives the stream once it is secure. On any failure it is closed. */
export async function shakeHands(
  stream: SecureStream,
  limit: number,
  signal?: AbortSignal,
): Promise<SecureStream> {
  try {
    const begin = () => stream.handshake().then(() => stream);
    return await within(signal, limit, "the TLS handshake", "handshakeTimeout", begin);
  } catch (error) {
    stream.close();
    throw error;
  }
}
