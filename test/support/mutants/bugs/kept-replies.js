export const BUGS = {
  'forwarded-reply-not-kept': [
    {
      file: 'src/dispatch/request-path.js',
      find: 'batcher.changeMark + client.outbox.actionCount !== changes',
      replace: 'false',
    },
  ],
  'late-copy-runs': [{ file: 'src/state/sections/kept-replies.js', find: 'session.isClosed = true;', replace: ';' }],
  'earlier-read-not-kept': [
    { file: 'src/connection/reply-recorder.js', find: 'this.recordEarlier(sequence, slot);', replace: ';' },
  ],
  'unknown-taken-for-never-ran': [
    { file: 'src/proxy/inquiries.js', find: 'replies ? NEVER_RAN : error', replace: 'NEVER_RAN' },
  ],
  'replies-freed-unconfirmed': [
    {
      file: 'src/state/sections/kept-replies.js',
      find: "step === 'drop' ? Infinity : seenThrough",
      replace: 'Infinity',
    },
    { file: 'src/connection/proxy-sessions.js', find: '(runs[0]?.lastNumber ?? 0) <= seenThrough', replace: 'true' },
  ],
  'write-in-doubt-read-again': [
    {
      file: 'src/connection/unsettled-requests.js',
      find: "return !isFinal && (ticket.verdict === 'refused' || !ticket.wrote);",
      replace: 'return true;',
    },
    {
      file: 'src/connection/unsettled-requests.js',
      find: "ticket.verdict !== 'refused')",
      replace: "ticket.verdict === 'open')",
    },
  ],
};
