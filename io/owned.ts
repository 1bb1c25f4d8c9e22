// The seam between io/ and whoever owns its resources. Not part of the public API.

export { acceptFor, adoptFor } from "./server/accept.ts";
export { connectFor } from "./client/connect.ts";
export { hasSignal, servedRequestOf, signalGetterKey, staticBodyOf } from "./fetch_internals.ts";
export type { ByteStream, CloseFrame } from "./transport/stream.ts";
export { LiveConnection } from "./connection/live_connection.ts";
export type { Owner, Resource } from "./owner.ts";
export { serveFor } from "./server/serve.ts";
export { serveHttpFor } from "./server/serve_http.ts";
export { checkSocket, Socket, socketFor, takeStream } from "./server/socket.ts";
export { watchFilesFor } from "./watch/watch_files.ts";
