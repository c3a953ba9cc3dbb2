export const BUGS = {
  'cut-off-node-names-itself': [
    { file: 'src/sentinel/vitals.js', find: 'group && isConfirmed &&', replace: 'group &&' },
  ],
  'master-follows-every-hand-over': [
    {
      file: 'src/sentinel/succession.js',
      find: 'nominee?.isIdle && isLeader',
      replace: 'nominee?.ledSlots === 0 && isLeader',
    },
  ],
  'sentinel-keeps-its-own-master': [
    {
      file: 'src/sentinel/report.js',
      find: 'if (a.epoch === 0 || b.epoch === 0)',
      replace: 'if (b.epoch > 0) return false;\nelse',
    },
  ],
};
