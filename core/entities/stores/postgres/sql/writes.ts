import { firstOfLane, joinLane, moveUp, putOff } from "./lanes.ts";
import { hasPartition, idWithin, keyId, type Routine } from "./parts.ts";

/** The SQLSTATE of a batch in which commits reuse idempotency keys. Its detail lists them, in JSON. */
export const KEY_REUSED = "TR001";

/** Bounds how long an `expire` holds its connection. */
const EXPIRED_AT_ONCE = 1024;

/** Large values come in one binary parameter, and the JSON has only their places. */
const bytesOf = (record: string): string => `substr(_bytes, ${record}.at, ${record}.size)`;

/**
 * A failover that loses commits deals their serials out again, perhaps to other keys. The name is
 * hidden from the planner, which might otherwise walk all that name's messages.
 */
const OWN_MESSAGE = "serial = _c.serial AND key = _c.key AND name IS NOT DISTINCT FROM _name";

/** For `moveUp`. The time of one that was behind says nothing of those before it. */
const NOTE_LEAVING = `IF _lane IS NOT NULL THEN
  _left := array_append(_left, _lane);
  _left_dues := array_append(_left_dues, CASE WHEN NOT _behind THEN _due END);
END IF;`;

const remove = (s: string, message: string): string =>
  `DELETE FROM ${s}.messages WHERE ${message} RETURNING lane, due, behind INTO _lane, _due, _behind;
  ${NOTE_LEAVING}`;

/**
 * One host's batch. Its first step locks the host's row, which is the fence: whoever takes a partition
 * away must change that row. The row also counts the batches, so one that is sent again does nothing.
 * Entries, rows and index entries come as columns, and each table takes one statement.
 */
const commit = (s: string): Routine => ({
  signature: `(_host text, _batch bigint, _confirmed bigint, _needed int[],
    _changes json, _bytes bytea,
    _keys bytea[], _partitions smallint[], _states bytea[], _alarms float8[],
    _row_keys bytea[], _collections bytea[], _row_positions bytea[], _values bytea[],
    _index_keys bytea[], _indexes bytea[], _index_positions bytea[],
    OUT outcome text, OUT owned bytea)`,
  body: `
  DECLARE
    _name bytea; _last bigint; _c record; _inbox bytea; _lane bytea; _due float8; _is_new bool;
    _serial bigint; _behind bool; _left bytea[]; _left_dues float8[]; _reused int[];
  BEGIN
    UPDATE ${s}.hosts SET batch = _batch, backend = pg_backend_pid()
    WHERE id = _host AND batch >= _confirmed AND batch < _batch AND retired IS NULL
      AND NOT EXISTS (SELECT FROM unnest(_needed) p WHERE NOT ${hasPartition("partitions", "p")})
    RETURNING name INTO _name;
    IF NOT FOUND THEN
      SELECT partitions, batch INTO owned, _last FROM ${s}.hosts WHERE id = _host;
      outcome := CASE
        WHEN _last IS NULL THEN 'absent'
        WHEN _last < _confirmed THEN 'behind'
        WHEN _last >= _batch THEN 'stored'
        WHEN owned IS NULL THEN 'retired'
        ELSE 'moved'
      END;
      RETURN;
    END IF;
    outcome := 'stored';

    IF _changes IS NOT NULL THEN ${changeOneByOne(s)} END IF;
    IF _keys IS NOT NULL THEN
      INSERT INTO ${s}.entities (name, key_id, key, partition, alarm, state)
      SELECT _name, ${keyId("key")}, key, partition, alarm, state
      FROM (SELECT unnest(_keys), unnest(_partitions), unnest(_states), unnest(_alarms))
        AS given (key, partition, state, alarm)
      ON CONFLICT (name, key_id) DO UPDATE SET alarm = excluded.alarm, state = excluded.state;
    END IF;
    IF _row_keys IS NOT NULL THEN
      INSERT INTO ${s}.collections (name, key_id, key, collection, position, value)
      SELECT _name, ${keyId("key")}, key, collection, place, value
      FROM (SELECT unnest(_row_keys), unnest(_collections), unnest(_row_positions), unnest(_values))
        AS given (key, collection, place, value)
      ON CONFLICT (name, key_id, collection, position) DO UPDATE SET value = excluded.value;
    END IF;
    IF _index_keys IS NOT NULL THEN
      INSERT INTO ${s}.index_entries (name, key_id, key, index_name, index_id, position)
      SELECT _name, ${keyId("key")}, key, index_name, ${idWithin("_name", "index_name")}, place
      FROM (SELECT unnest(_index_keys), unnest(_indexes), unnest(_index_positions))
        AS given (key, index_name, place)
      ON CONFLICT (name, key_id, index_name) DO UPDATE SET position = excluded.position;
    END IF;
  END`,
});

/** Removals, and the changes of messages and receipts, whose order counts. */
const changeOneByOne = (s: string): string => `
    FOR _c IN
      SELECT *, ${keyId("c.key")} AS key_id, coalesce(c.target, _name) AS name, ${
  bytesOf("c")
} AS bytes
      FROM json_to_recordset(_changes) AS c (kind text, write int, target bytea, key bytea,
        partition smallint, id bytea, position bytea, sender bytea, text bytea, time float8,
        since float8, once bool, keeps bool, serial bigint, attempts int, crashes int, at int, size int)
    LOOP
      CASE _c.kind
      WHEN 'handled' THEN
        ${remove(s, OWN_MESSAGE)}
      WHEN 'enqueue' THEN
        CONTINUE WHEN _c.once AND NOT _is_new;
        _inbox := ${idWithin("_c.name", "_c.key")};
        IF _c.keeps THEN
          CONTINUE WHEN EXISTS (SELECT FROM ${s}.messages WHERE inbox = _inbox AND id = _c.id
            AND method = _c.text AND body = _c.bytes AND due <= _c.time);
        END IF;
        IF _c.id IS NOT NULL THEN ${remove(s, "inbox = _inbox AND id = _c.id")} END IF;
        _lane := sha256(_inbox || _c.sender);
        ${joinLane(s)};
        INSERT INTO ${s}.messages
          (name, key, partition, inbox, sender, lane, id, method, body, due, behind)
        VALUES (_c.name, _c.key, _c.partition, _inbox, _c.sender, _lane, _c.id, _c.text, _c.bytes,
          greatest(_c.time, _due), _behind IS TRUE);
      WHEN 'receipt' THEN
        _inbox := ${idWithin("_c.name", "_c.key")};
        INSERT INTO ${s}.receipts AS r (name, key, inbox, id, digest, time, result)
        VALUES (_c.name, _c.key, _inbox, _c.id, _c.text, _c.time, _c.bytes)
        ON CONFLICT (inbox, id) DO UPDATE
        SET digest = excluded.digest, time = excluded.time, result = excluded.result
        WHERE r.time < _c.since;
        _is_new := FOUND;
        CONTINUE WHEN _is_new;
        PERFORM FROM ${s}.receipts WHERE inbox = _inbox AND id = _c.id AND digest = _c.text;
        IF NOT FOUND THEN _reused := _reused || _c.write; END IF;
      WHEN 'progress' THEN
        -- The lock is for joinLane, since one that is set aside leaves its lane.
        SELECT lane, due, behind INTO _lane, _due, _behind
        FROM ${s}.messages WHERE ${OWN_MESSAGE} FOR UPDATE;
        CONTINUE WHEN NOT FOUND;
        UPDATE ${s}.messages
        SET due = _c.time, attempts = _c.attempts, crashes = _c.crashes, error = _c.text
        WHERE serial = _c.serial;
        IF _c.time IS NULL THEN ${NOTE_LEAVING}
        ELSIF _lane IS NOT NULL AND _c.time IS DISTINCT FROM _due THEN
          ${putOff(s, "_c.serial", "_c.time")};
        END IF;
      WHEN 'dequeue' THEN
        ${remove(s, `inbox = ${idWithin("_c.name", "_c.key")} AND id = _c.id`)}
      WHEN 'remove entry' THEN
        DELETE FROM ${s}.entities WHERE name = _name AND key_id = _c.key_id;
      WHEN 'remove row' THEN
        DELETE FROM ${s}.collections
        WHERE name = _name AND key_id = _c.key_id AND collection = _c.id AND position = _c.position;
      WHEN 'remove index' THEN
        DELETE FROM ${s}.index_entries WHERE name = _name AND key_id = _c.key_id AND index_name = _c.id;
      WHEN 'clear' THEN
        DELETE FROM ${s}.collections WHERE name = _name AND key_id = _c.key_id AND collection = _c.id;
      WHEN 'purge' THEN
        DELETE FROM ${s}.collections WHERE name = _name AND key_id = _c.key_id;
        DELETE FROM ${s}.index_entries WHERE name = _name AND key_id = _c.key_id;
      END CASE;
    END LOOP;
    IF _reused IS NOT NULL THEN
      RAISE 'an idempotency key is reused' USING ERRCODE = '${KEY_REUSED}', DETAIL = to_json(_reused);
    END IF;
    IF _left IS NOT NULL THEN ${moveUp(s)}; END IF;`;

/** For messages that one host has enqueued while another was putting off their lane. */
const realign = (s: string): Routine => ({
  signature: "(_lane bytea) RETURNS void",
  body: `
  DECLARE _first record;
  BEGIN
    SELECT serial, due INTO _first ${firstOfLane(s, "_lane")};
    ${putOff(s, "_first.serial", "_first.due")};
  END`,
});

const expire = (s: string): Routine => ({
  signature: "(_name bytea, _before float8, OUT oldest text)",
  body: `
  BEGIN
    DELETE FROM ${s}.receipts WHERE ctid = ANY (ARRAY(
      SELECT ctid FROM ${s}.receipts WHERE name = _name AND time < _before
      ORDER BY time LIMIT ${EXPIRED_AT_ONCE} FOR UPDATE SKIP LOCKED));
    SELECT time INTO oldest FROM ${s}.receipts WHERE name = _name ORDER BY time LIMIT 1;
  END`,
});

export function writeRoutines(s: string): Record<"commit" | "realign" | "expire", Routine> {
  return { commit: commit(s), realign: realign(s), expire: expire(s) };
}
