// Bugs that make a scan of the cluster miss a key.
export const BUGS = {
  'clusterscan-skips-migration-target': [
    { file: 'src/handlers/cluster/clusterscan.js', find: 'state.moves.modeOf(slot) === MIGRATING', replace: 'false' },
  ],
};
