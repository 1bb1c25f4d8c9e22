// All that opens a socket or a file for an owner. See `open` in owned.ts.

export { connectFor } from "./client/connect.ts";
export { acceptFor } from "./server/accept.ts";
export { serveFor } from "./server/serve.ts";
export { serveHttpFor } from "./server/serve_http.ts";
export { watchFilesFor } from "./watch/watch_files.ts";
