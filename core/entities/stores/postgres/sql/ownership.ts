import type { Routine } from "./parts.ts";

/**
 * Gives a name to these hosts, each with its partitions, and retires its other hosts. `_cluster` is
 * NULL for one process. Gives the new revision, 0 if the name's is not `_replaces`, and NULL if the name
 * has hosts that are not this cluster's to retire.
 */
const place = (s: string): Routine => ({
  signature: `(_name bytea, _cluster text, _replaces bigint, _map bytea, _hosts text[],
    _partitions bytea[], OUT placed bigint)`,
  body: `
  DECLARE _is_ours bool; _revision bigint;
  BEGIN
    INSERT INTO ${s}.names (name) VALUES (_name) ON CONFLICT DO NOTHING;
    SELECT cluster = _cluster, revision INTO _is_ours, _revision
    FROM ${s}.names WHERE name = _name FOR UPDATE;
    IF _is_ours IS NOT TRUE THEN
      PERFORM FROM ${s}.hosts WHERE name = _name AND retired IS NULL AND id <> ALL (_hosts);
      IF FOUND THEN RETURN; END IF;
    END IF;
    placed := 0;
    IF _replaces <> (CASE WHEN _is_ours THEN _revision ELSE 0 END) THEN RETURN; END IF;
    placed := _revision + 1;
    UPDATE ${s}.names SET cluster = _cluster, revision = placed, map = _map WHERE name = _name;

    UPDATE ${s}.hosts SET partitions = NULL, retired = now()
    WHERE name = _name AND retired IS NULL AND id <> ALL (_hosts);
    -- A row that stays as it is is not locked, since its host's commits would wait.
    INSERT INTO ${s}.hosts AS h (id, name, partitions, backend)
    SELECT given.id, _name, given.partitions, pg_backend_pid()
    FROM unnest(_hosts, _partitions) AS given (id, partitions)
    WHERE NOT EXISTS (SELECT FROM ${s}.hosts WHERE id = given.id AND partitions = given.partitions)
    ON CONFLICT (id) DO UPDATE SET partitions = excluded.partitions WHERE h.retired IS NULL;
    -- Until then, a host that was cut off can learn what became of its last batch.
    DELETE FROM ${s}.hosts WHERE name = _name AND retired < now() - interval '1 day';
  END`,
});

/** The hosts that have a name, unless they are that cluster's. */
const holders = (s: string): Routine => ({
  signature: `(_name bytea, _cluster text)
    RETURNS TABLE (host text, last_batch bigint, connected bool, of_cluster text)`,
  body: `
  BEGIN
    RETURN QUERY SELECT id, batch, EXISTS (SELECT FROM pg_stat_get_activity(backend)), cluster
    FROM ${s}.hosts JOIN ${s}.names USING (name)
    WHERE name = _name AND retired IS NULL AND (cluster = _cluster) IS NOT TRUE;
  END`,
});

/** Ends a host's right to commit. With `_batch`, only if that is still its last. */
const retire = (s: string): Routine => ({
  signature: "(_host text, _batch bigint) RETURNS void",
  body: `
  BEGIN
    UPDATE ${s}.hosts SET partitions = NULL, retired = now()
    WHERE id = _host AND retired IS NULL AND batch = coalesce(_batch, batch);
  END`,
});

export function ownershipRoutines(s: string): Record<"place" | "holders" | "retire", Routine> {
  return { place: place(s), holders: holders(s), retire: retire(s) };
}
