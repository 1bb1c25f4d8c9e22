import type { EngineStats } from "@troupe/actors";
import type { Ledger, Life } from "./ledger.ts";

/**
 * How a stop went: it resolved; or it rejected in good time, for code that it left behind; or it
 * rejected because it had to end cores that were still at work, whose mail nobody can count.
 */
export type Ending = "clean" | "left code behind" | "cut off";

/** Checks an engine that has come to rest, given which actors still answer. */
export function auditAtRest(ledger: Ledger, alive: Set<string>): void {
  for (const life of ledger.lives.values()) {
    const { parent, plan, spawnedAt } = life;
    const stopWanted = life.stopsWanted > 0;
    const hasParent = !parent || (alive.has(parent.life.id) && parent.life.current === parent);
    if (!alive.has(life.id)) {
      ledger.gone(life, "it no longer answers");
      const protectedByPolicy = plan.options.supervise !== undefined;
      const hadCause = life.failures.length > 0 || life.instances.some(hasFailedChild);
      ledger.require(
        !hasParent || stopWanted || spawnedAt === Infinity || (hadCause && !protectedByPolicy),
        `${life} is gone, though nobody stopped it and its parent carries on`,
      );
      continue;
    }
    ledger.require(hasParent, `${life} has outlived its parent`);
    ledger.require(!stopWanted, `${life} is alive, though it was told to stop`);
    for (const [target, heard] of life.current.watches) {
      ledger.require(heard || alive.has(target), `${life} has not heard that ${target} is gone`);
    }
    for (const failed of groupOf(life)) {
      // A sibling that is gone may have been stopped before its failure could restart anyone.
      if (!alive.has(failed.id)) continue;
      const at = failed.failuresInOffice.at(-1) ?? -Infinity;
      ledger.require(
        at < spawnedAt || life.current.bornAt >= at,
        `${life} was not restarted after the failure of ${failed}`,
      );
    }
  }
}

/** Checks the books of an engine that has stopped. */
export function auditAfterStop(ledger: Ledger, stats: EngineStats, ending: Ending): void {
  const clean = ending === "clean";
  const cutOff = ending === "cut off";
  ledger.auditing = true;
  ledger.messages.forEach(({ fates, mustBeHandled }, number) => {
    ledger.require(
      fates.length === 1 || (cutOff && fates.length === 0),
      `message ${number} has the fates [${fates}]`,
    );
    ledger.require(
      !mustBeHandled || fates[0] !== "stopped",
      `message ${number} was sent before the stop, and not handled`,
    );
  });
  for (const { what } of ledger.open) ledger.require(cutOff, `never settled: ${what}`);
  for (const life of ledger.lives.values()) {
    if (clean) ledger.gone(life, "the engine has stopped");
    auditRestarts(ledger, life);
  }
  const left = stats.cores.reduce((sum, { actors, waiting }) => sum + actors + waiting, 0);
  ledger.require(!clean || left === 0, "the stopped engine counts actors or mail");
}

function auditRestarts(ledger: Ledger, life: Life): void {
  const { supervise } = life.plan.options;
  const restarts = life.instances.slice(1);
  ledger.require(supervise || restarts.length === 0, `${life} restarted without supervision`);
  const group = groupOf(life);
  const causes = group.reduce((sum, each) => sum + failuresBelow(each), 0);
  ledger.require(restarts.length <= causes, `${life} restarted more often than its group failed`);
  if (supervise === undefined || group.length > 1) return;
  for (const [index, { bornAt, bornInStop }] of restarts.entries()) {
    const before = life.instances[index];
    if (bornInStop || hasFailedChild(before)) continue;
    const failedAt = life.failures.find((at) => at >= before.bornAt)!;
    ledger.require(bornAt >= failedAt + supervise.backoff!, `${life} did not wait its backoff`);
  }
  if (
    supervise.within === 5000 && !ledger.weather.slow && life.current.bornAt - life.spawnedAt < 5000
  ) {
    ledger.require(
      restarts.length <= supervise.maxRestarts!,
      `${life} restarted past its allowance`,
    );
  }
}

/** The actors whose failure restarts this one. */
function groupOf(life: Life): Life[] {
  const strategy = life.parent?.life.plan.strategy ?? "one-for-one";
  if (strategy === "one-for-one" || !life.plan.options.supervise) return [life];
  return life.parent!.children.filter(({ plan }) =>
    plan.options.supervise && (strategy === "one-for-all" || plan.rank <= life.plan.rank)
  );
}

/** Its own failures, and those of descendants, each of which may have come up to it. */
function failuresBelow(life: Life): number {
  return life.instances.flatMap(({ children }) => children)
    .filter(({ plan }) => plan.options.supervise)
    .reduce((sum, child) => sum + failuresBelow(child), life.failures.length);
}

function hasFailedChild({ children }: Life["current"]): boolean {
  return children.some((child) => child.plan.options.supervise && failuresBelow(child) > 0);
}
