// SQLite's own errors, by their result codes.

const [ERROR, PERM, BUSY, LOCKED, NOMEM, READONLY, IOERR, CORRUPT, FULL, CANTOPEN, NOTADB] = [
  1,
  3,
  5,
  6,
  7,
  8,
  10,
  11,
  13,
  14,
  26,
];

/** Whether any other write would have failed as well. */
export function concernsWholeStore(error: unknown): boolean {
  return [BUSY, LOCKED, NOMEM, READONLY, IOERR, FULL].includes(codeOf(error));
}

/** Gives an error of opening the class that the manual has for its cause. */
export function classifyOpening(error: unknown): unknown {
  const { Busy, InvalidData, PermissionDenied } = Deno.errors;
  const { code, message } = error as Error & { code?: string };
  if (code === "EROFS") return new PermissionDenied(message);
  switch (codeOf(error)) {
    case BUSY:
    case LOCKED:
      return new Busy("another program has locked it");
    // The statements are sound, so a plain error means that a table or a column is missing.
    case ERROR:
    case CORRUPT:
    case NOTADB:
      return new InvalidData(`it is damaged (${message})`);
    case PERM:
    case READONLY:
    case CANTOPEN:
      return new PermissionDenied(message);
    default:
      return error;
  }
}

/** The low byte of an extended code is its kind. */
function codeOf(error: unknown): number {
  return ((error as { errcode?: number }).errcode ?? 0) & 0xff;
}
