const MAX_IDS_SHOWN = 10;

/** Compares the jobs that were sent, which have the ids 1 to `sent`, with those that were acknowledged and that ran. */
export function miscounts({ sent, acknowledged, runs }) {
  const timesRun = new Map();
  for (const id of runs) timesRun.set(id, (timesRun.get(id) ?? 0) + 1);
  const [ids, known] = [Array.from({ length: sent }, (_, i) => i + 1), new Set(acknowledged)];
  return Object.entries({
    'never acknowledged': ids.filter((id) => !known.has(id)),
    'acknowledged, and never run': acknowledged.filter((id) => !timesRun.has(id)),
    'run more than once': ids.filter((id) => timesRun.get(id) > 1),
  })
    .filter(([, jobs]) => jobs.length > 0)
    .map(([fate, jobs]) => `${jobs.length} ${fate}: ${jobs.slice(0, MAX_IDS_SHOWN).join(', ')}`);
}
