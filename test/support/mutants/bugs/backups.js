const cut = 'src/cluster/backups/cut.js';

export const BUGS = {
  'backup-without-hold': [
    {
      file: 'src/cluster/backups/backups.js',
      find: '.some((backup) => this.holds(backup))',
      replace: '.some(() => false)',
    },
  ],
  'backup-leaves-out-locked-keys': [
    { file: cut, find: 'cut.transfers\n        .filter(wasTaken)', replace: 'cut.transfers' },
  ],
  'backup-leaves-out-importing-slots': [{ file: cut, find: 'importing: cut.importing,', replace: 'importing: [],' }],
  'backup-takes-a-moved-slot-from-its-source': [
    { file: cut, find: 'cut.fences.filter(wasTaken).flatMap(({ ranges }) => ranges)', replace: 'fencedFor(cut, cuts)' },
    {
      file: cut,
      find: 'function shareOf(',
      replace: `const fencedFor = ({ groupId }, cuts) =>
        [...cuts.values()].flatMap(({ fences }) => fences).flatMap((f) => (f.targetId === groupId ? f.ranges : []));
      function shareOf(`,
    },
  ],
};
