// The seam between io/ and whoever owns its resources. Not part of the public API.

export { acceptFor, adoptFor } from "./accept.ts";
export { connectFor } from "./connect.ts";
export type { Link } from "./link.ts";
export { LiveConnection } from "./live_connection.ts";
export type { Owner, Resource } from "./owner.ts";
export { serveFor } from "./serve.ts";
export { checkSocket, Socket, socketFor, takeLink } from "./socket.ts";
export { watchFilesFor } from "./watch_files.ts";
