import type { EntityDetails } from "../../main/entity_details.ts";
import { monitorsOf } from "../../main/entity_stats.ts";
import type { Thread } from "../../thread/thread.ts";
import { clip } from "../names.ts";
import type { EntityChoices, NameView } from "../view.ts";
import { redacted } from "./incidents.ts";

/** Milliseconds that the hosts and the store have for the figures, and then again for the details. */
const PATIENCE = 1000;
/** So many panels are open until the user chooses. */
const OPEN_AT_FIRST = 3;

/** On the main thread. Without `choices` no page is open, and only the figures are wanted. */
export function listNames(main: Thread, choices: EntityChoices | undefined): Promise<NameView[]> {
  const names = [...monitorsOf(main)].map(async ([owner, monitor], index): Promise<NameView> => {
    const id = String(owner);
    const choice = choices?.[id] ?? {};
    const stats = await monitor.stats(PATIENCE);
    const open = choice.open ?? index < OPEN_AT_FIRST;
    let details: EntityDetails | undefined;
    if (choices !== undefined && open && stats.ready) {
      const reading = monitor.details(choice).then((found) => details = withoutContents(found));
      await main.clock.within(PATIENCE, reading);
    }
    return { id, name: clip(monitor.name), open, stats, details };
  });
  return Promise.all(names);
}

function withoutContents({ failing, setAside, runs }: EntityDetails): EntityDetails {
  const safe = <T extends { error: string | undefined }>(item: T): T => ({
    ...item,
    error: item.error && redacted(item.error),
  });
  const run = runs?.run && { ...safe(runs.run), steps: runs.run.steps.map(safe) };
  return {
    failing: failing.map(safe),
    setAside: setAside.map(safe),
    runs: runs && { ...runs, run },
  };
}
