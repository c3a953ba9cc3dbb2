/*
 * An activity is something that goes on in a random run besides the clients' workload and the common faults. Each is
 * one file in `activities/`, and nothing else has to name it. The files are loaded in the order of their names.
 *
 * The file exports `plan(run)`, which is called once a seed, before the cluster is formed. `run` has
 *   world      still without groups; `world.workload` exists once they are formed
 *   random     the activity's own source of choices, which depends only on the seed and the name of the file
 *   sizes      how many nodes each group starts with
 *   options    the options of every node, with those of the activities before it
 *   losesKeys  'FLUSHALL' or 'eviction' if that may delete any key in this run, and else false
 *
 * `plan` returns undefined to stay out of the seed, or else an object with any of
 *   options         more options for every node
 *   faults          a list of `async (world, group)`, which the storm picks from beside its own. One may overlap with
 *                   any other and with itself, and must end once `world.isHealed`
 *   beforeStorm()   async. Called on the formed cluster, for a race that needs quiet. No client or fault runs yet
 *   startClients()  called as the storm begins. Returns a list of `{ stop(), done }`. Each is stopped when the storm
 *                   ends, and `done` must then resolve. If it rejects, the seed fails at once
 *   check()         may be async. Called once the healed cluster has converged, with the clients' keys still in it
 *
 * Keys need no check of their own if they are objects of the workload: `world.workload.addPool` makes some, and
 * `world.clientOf` a client for them. `record` adds what was seen in another way, such as in a backup, to an object's
 * history, and `writeOff` excuses a loss that the guarantees allow.
 *
 * A check fails with `node:assert`; `npm run mutants` counts nothing else. A rare path is counted by `env.reach` in a
 * node, or by `world.reach` with a name from `rare-paths.js`.
 *
 * A new file changes what each seed does, so no test may count on one seed reaching one path.
 */
import { crc32 } from 'node:zlib';
import { Random } from '../generators/random.js';
import { loadFolder } from '../runner/load-folder.js';

const ACTIVITIES = await loadFolder(new URL('activities/', import.meta.url));

/** The plans of the activities that take part in this run. Their options are added to `run.options`. */
export function planActivities(run) {
  return ACTIVITIES.flatMap(([name, { plan }]) => {
    const planned = plan({ ...run, random: new Random(crc32(`${name} ${run.world.seed}`)) });
    if (planned) run.world.note('run', `with ${name}`);
    Object.assign(run.options, planned?.options);
    return planned ?? [];
  });
}
