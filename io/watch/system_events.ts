// `Deno.watchFs` shares one system watcher among all the watches of a thread, so that closing one
// silences others. It also opens the path of each event under a lock, so that a FIFO blocks it for
// good, and then the thread. So each watch has a thread of its own, and is only a source of hints.

const SOURCE = `
onmessage = async ({ data: root }) => {
  const events = Deno.watchFs(root);
  const batch = new Set();
  const flush = () => (postMessage([...batch]), batch.clear());
  postMessage([root]);
  for await (const { kind, paths, flag } of events) {
    if (kind === "access") continue;
    if (batch.size === 0) setTimeout(flush, 5);
    for (const path of flag === "rescan" ? [root] : paths) batch.add(path);
  }
};`;

/**
 * Tells where below `root` something may have changed, until it is closed or fails. The first hint
 * is `root` itself, for what happened before the system was listening.
 */
export function watchSystemEvents(
  root: string,
  onHints: (paths: string[]) => void,
  onFailure: () => void,
): { close(): void } {
  const url = `data:text/javascript,${encodeURIComponent(SOURCE)}`;
  const worker = new Worker(url, { type: "module", name: "file events" });
  worker.onmessage = ({ data }) => onHints(data);
  worker.onerror = (event) => {
    event.preventDefault();
    onFailure();
  };
  worker.postMessage(root);
  return { close: () => worker.terminate() };
}
