// A lane is the waiting messages of one sender to one key. Along its first page the time never falls,
// so reading by time keeps their order. The rest are `behind`: no read by time meets them, and they move
// up as those in front leave. So a failure rewrites one page of times, however many it holds up.

import { MESSAGES_PER_PAGE } from "../../store.ts";

function inLane(lane: string): string {
  return `lane = ${lane} AND due IS NOT NULL`;
}

/** With `NOT behind`, the planner might walk the index of inboxes. */
function inFront(lane: string): string {
  return `${inLane(lane)} AND behind < true`;
}

export function firstOfLane(s: string, lane: string): string {
  return `FROM ${s}.messages WHERE ${inLane(lane)} ORDER BY behind, serial LIMIT 1`;
}

/** The time of the row `of`, which if it is behind also waits for those in front. */
export function dueInLane(s: string, of: string): string {
  return `CASE WHEN ${of}.behind THEN greatest(${of}.due, (SELECT due FROM ${s}.messages front
    WHERE ${inFront(`${of}.lane`)} ORDER BY behind DESC, serial DESC LIMIT 1)) ELSE ${of}.due END`;
}

/**
 * Sets `_due` to the time of the last of `_lane`, and `_behind` for a message that is to follow it.
 * Another host may be emptying the lane, and cannot see that message yet. So one that is to be behind
 * locks the last: that then leaves after this commit, and has it move up.
 */
export function joinLane(s: string): string {
  return `LOOP
    SELECT serial, due, behind INTO _serial, _due, _behind
    FROM ${s}.messages WHERE ${inLane("_lane")} ORDER BY behind DESC, serial DESC LIMIT 1;
    IF NOT _behind THEN
      _behind := EXISTS (SELECT FROM ${s}.messages WHERE ${inFront("_lane")}
        OFFSET ${MESSAGES_PER_PAGE - 1});
    END IF;
    EXIT WHEN _behind IS NOT TRUE;
    SELECT due INTO _due FROM ${s}.messages WHERE serial = _serial FOR KEY SHARE;
    EXIT WHEN _due IS NOT NULL;
  END LOOP`;
}

/** Makes the messages in front of `_lane` that follow one of them wait for it. */
export function putOff(s: string, serial: string, due: string): string {
  return `UPDATE ${s}.messages SET due = ${due}
    WHERE ${inFront("_lane")} AND serial + 0 > ${serial} AND due + 0 < ${due}`;
}

/**
 * Fills the first page of each lane in `_left`, which a message with the time in `_left_dues` has left.
 * It looks again after each move, since another host may have dequeued those that it chose.
 */
export function moveUp(s: string): string {
  return `FOR _lane, _due IN
    SELECT given.lane, max(given.due) FROM unnest(_left, _left_dues) AS given (lane, due),
      LATERAL (SELECT FROM ${s}.messages WHERE ${
    inLane("given.lane")
  } AND behind > false LIMIT 1) waiting
    GROUP BY given.lane
  LOOP
    LOOP
      WITH page AS (SELECT serial, behind, max(due) OVER (ORDER BY behind, serial) AS due
          FROM ${s}.messages WHERE ${inLane("_lane")}
          ORDER BY behind, serial LIMIT ${MESSAGES_PER_PAGE}),
        moved AS (UPDATE ${s}.messages m
          SET behind = false, due = greatest(_due, (SELECT due FROM page WHERE serial = m.serial))
          WHERE serial = ANY (ARRAY(SELECT serial FROM page WHERE behind)) AND behind::int = 1)
      SELECT bool_or(behind) INTO _behind FROM page;
      EXIT WHEN _behind IS NOT TRUE;
    END LOOP;
  END LOOP`;
}
