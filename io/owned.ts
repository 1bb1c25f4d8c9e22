// The seam between io/ and whoever owns its resources. Not part of the public API.

export { acceptFor, adoptFor } from "./server/accept.ts";
export { connectFor } from "./client/connect.ts";
export {
  hasSignal,
  headersOf,
  servedRequestOf,
  signalGetterKey,
  staticBodyOf,
} from "./internals/fetch.ts";
export type { ByteStream, CloseFrame } from "./transport/stream.ts";
export { LiveConnection } from "./connection/live_connection.ts";
export type { Owner, Resource } from "./owner.ts";
export { serveFor } from "./server/serve.ts";
export { serveHttpFor } from "./server/serve_http.ts";
export { Socket } from "./socket.ts";
export { checkSocket, socketFor, takeStream } from "./transport/held_sockets.ts";
export { watchFilesFor } from "./watch/watch_files.ts";
