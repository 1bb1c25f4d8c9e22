// Those that take `_asks` answer many requests at once, and mark each row with its request's `n`.

import type { Read } from "../../port/protocol.ts";
import { KEYS_PER_PAGE, PAGE_BYTES } from "../../store.ts";
import { firstOfLane } from "./lanes.ts";
import { hasPartition, idWithin, keyId, type Routine } from "./parts.ts";

/** How many overdue messages one sweep looks at. */
const SWEPT_AT_ONCE = 10_000;

function query(parameters: string, columns: string, ...selects: string[]): Routine {
  return {
    signature: `(_name bytea, ${parameters}) RETURNS TABLE (${columns})`,
    body: `#variable_conflict use_column
      BEGIN ${selects.map((select) => `RETURN QUERY ${select};`).join(" ")} END`,
  };
}

/** The rows of `select` up to the one that takes them past a page's bytes. */
function page(select: string, bytes: string, order: string): string {
  return `SELECT * FROM (
    SELECT *, sum(length(${bytes})) OVER (ORDER BY ${order} ROWS UNBOUNDED PRECEDING)
      - length(${bytes}) AS before
    FROM (${select}) found) counted WHERE before <= ${PAGE_BYTES}`;
}

/** One statement for each direction, since a plan has only one. */
function bothWays(select: (order: string, wanted: string) => string): string[] {
  return [select("position", "NOT a.reverse"), select("position DESC", "a.reverse")];
}

const RANGES = `json_to_recordset(_asks)
  AS a (n int, key bytea, id bytea, start bytea, below bytea, reverse bool, most bigint)`;
const IN_RANGE = "position >= a.start AND position < a.below";

export function readRoutines(s: string): Record<Read[0] | "sweep", Routine> {
  const nextKeyIn = (table: string): string =>
    `(SELECT key_id, key FROM ${s}.${table} WHERE name = _name AND key_id > _id ORDER BY key_id LIMIT 1)`;
  const messagesAfter =
    `FROM ${s}.messages WHERE name = _name AND NOT behind AND (due, serial) > (_time, _serial)`;
  return {
    load: query(
      "_asks json",
      "n int, state bytea, alarm text",
      `SELECT a.n, e.state, e.alarm::text FROM json_to_recordset(_asks) AS a (n int, key bytea),
        LATERAL (SELECT * FROM ${s}.entities
          WHERE name = _name AND key_id = ${keyId("a.key")} LIMIT 1) e`,
    ),
    rows: query(
      "_asks json",
      "n int, place bytea, value bytea",
      ...bothWays((order, wanted) => {
        const rows = `SELECT position, value FROM ${s}.collections
          WHERE name = _name AND key_id = ${keyId("a.key")} AND collection = a.id AND ${IN_RANGE}
          ORDER BY ${order} LIMIT a.most`;
        return `SELECT a.n, r.position, r.value
          FROM ${RANGES}, LATERAL (${page(rows, "value", order)}) r WHERE ${wanted}`;
      }),
    ),
    find: query(
      "_asks json",
      "n int, place bytea",
      ...bothWays((order, wanted) =>
        `SELECT a.n, e.position FROM ${RANGES}, LATERAL (SELECT position FROM ${s}.index_entries
          WHERE index_id = ${idWithin("_name", "a.id")} AND ${IN_RANGE}
          ORDER BY ${order} LIMIT a.most) e WHERE ${wanted}`
      ),
    ),
    tally: query(
      "_asks json",
      "n int, total bigint",
      `SELECT a.n, (SELECT count(*) FROM ${s}.index_entries
        WHERE index_id = ${idWithin("_name", "a.id")} AND ${IN_RANGE}) FROM ${RANGES}`,
    ),
    count: query(
      "_now float8",
      "queued bigint, overdue bigint, aside bigint",
      `SELECT count(due), count(*) FILTER (WHERE due <= _now) +
          (SELECT count(*) FROM ${s}.entities WHERE name = _name AND alarm <= _now),
        count(*) - count(due) FROM ${s}.messages WHERE name = _name`,
    ),
    aside: query(
      "_most int",
      "key bytea, method bytea, attempts int, error bytea",
      `SELECT key, method, attempts, error FROM ${s}.messages
        WHERE name = _name AND NOT behind AND due IS NULL ORDER BY due, serial LIMIT _most`,
    ),
    receipt: query(
      "_asks json",
      "n int, digest bytea, stored text, result bytea",
      `SELECT a.n, r.digest, r.time::text, r.result
        FROM json_to_recordset(_asks) AS a (n int, key bytea, id bytea),
        LATERAL (SELECT * FROM ${s}.receipts
          WHERE inbox = ${idWithin("_name", "a.key")} AND id = a.id LIMIT 1) r`,
    ),
    // A message has its lane as `overtakes` if the first of that lane is due later.
    inbox: query(
      "_asks json",
      `n int, serial bigint, sender bytea, id bytea, due text, attempts int, crashes int, error bytea,
        method bytea, body bytea, overtakes bytea`,
      `SELECT a.n, m.serial, m.sender, m.id, m.due::text, m.attempts, m.crashes, m.error, m.method,
          m.body, CASE WHEN m.due < (SELECT due ${firstOfLane(s, "m.lane")}) THEN m.lane END
        FROM json_to_recordset(_asks) AS a (n int, key bytea, now float8, most bigint), LATERAL (${
        page(
          `SELECT * FROM ${s}.messages WHERE inbox = ${idWithin("_name", "a.key")} AND NOT behind
            AND due <= a.now ORDER BY due, serial LIMIT a.most`,
          "body",
          "due, serial",
        )
      }) m`,
    ),
    // Steps from each key to the next, since one may have a million rows.
    keys: {
      signature: "(_name bytea, _after bytea) RETURNS TABLE (found_key bytea)",
      body: `
      DECLARE _id bytea := coalesce(${keyId("_after")}, '');
      BEGIN
        FOR _ IN 1..${KEYS_PER_PAGE} LOOP
          SELECT key_id, key INTO _id, found_key
          FROM (${
        ["entities", "collections", "index_entries"].map(nextKeyIn).join(" UNION ALL ")
      }) k
          ORDER BY key_id LIMIT 1;
          EXIT WHEN NOT FOUND;
          RETURN NEXT;
        END LOOP;
      END`,
    },
    alarms: query(
      "_time float8, _after bytea, _most int, _only bytea",
      "key bytea, due text",
      `SELECT key, alarm::text AS due FROM ${s}.entities
        WHERE name = _name AND alarm IS NOT NULL AND ${hasPartition("_only", "partition")}
          AND (alarm, key_id) > (_time, coalesce(${keyId("_after")}, ''))
        ORDER BY alarm, key_id LIMIT _most`,
    ),
    messages: query(
      "_time float8, _serial bigint, _most int, _only bytea",
      "key bytea, due text, serial bigint",
      `SELECT key, due::text AS due_text, serial ${messagesAfter}
        AND ${hasPartition("_only", "partition")} ORDER BY due, serial LIMIT _most`,
    ),
    // The host's keys that have any of the next messages that are due. A last row without a key
    // says where to go on, if there are more.
    sweep: query(
      "_host text, _time float8, _serial bigint, _until float8",
      "key bytea, due text, serial bigint",
      `WITH swept AS (SELECT key, due, serial, partition ${messagesAfter} AND due <= _until
          ORDER BY due, serial LIMIT ${SWEPT_AT_ONCE})
        SELECT key, min(due)::text, NULL::bigint FROM swept
          WHERE ${hasPartition(`(SELECT partitions FROM ${s}.hosts WHERE id = _host)`, "partition")}
          GROUP BY key
        UNION ALL (SELECT NULL, due::text, serial FROM swept OFFSET ${SWEPT_AT_ONCE - 1})`,
    ),
  };
}
