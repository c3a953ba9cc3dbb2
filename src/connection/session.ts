import type { Login } from '../acl/login.js';
import { DEFAULT_NAME } from '../net/credentials.js';
import type { Tracker } from './tracking/tracker.js';
import type { Transaction } from './transaction.js';
import type { Watch } from './watches.js';

/** What a client has set on its connection. `RESET` starts a new one. */
export class Session {
  /** Undefined until it has authenticated, or has sent a command to a node that asks for no password. */
  login: Login | undefined;
  /** Its `AUTH` had the cluster's credentials, which may also be a user's. */
  showedClusterLogin = false;
  protocol: 2 | 3 = 2;
  name = '';
  database = 0;
  /** After `READONLY`, a follower answers reads from its own copy. */
  readsFromFollower = false;
  /** `CLIENT REPLY SKIP` sets `skip-next`, which is `skip` for one command and then `on`. */
  replies: 'on' | 'off' | 'skip-next' | 'skip' = 'on';
  noEvict = false;
  noTouch = false;
  isMonitor = false;
  /** `CLIENT MAINT_NOTIFICATIONS`. */
  wantsRedirectNotices = false;
  /** Since then it has sent a command that any node could have answered, such as `PUBLISH`. */
  hasSentKeyless = false;
  /** `ASKING` sets `next`, which is `now` for one command, or until the end of its transaction. */
  asking: 'next' | 'now' | undefined;
  transaction: Transaction | undefined;
  watch: Watch | undefined;
  /** Owned by `Tracking`. */
  tracker: Tracker | undefined;
  /** A watch that this node's proxy keeps for it on another node. */
  remoteWatch: { release(): void } | undefined;

  get userName(): string {
    return this.login?.rights.user.name ?? DEFAULT_NAME;
  }

  /** Who gets its invalidations: 0 for itself, and -1 if it does not track. */
  get redirectId(): number {
    return this.tracker ? (this.tracker.redirect?.id ?? 0) : -1;
  }

  unwatch(): void {
    this.watch?.release();
    this.watch = undefined;
    this.remoteWatch?.release();
    this.remoteWatch = undefined;
  }

  endTransaction(): void {
    this.transaction = undefined;
    this.unwatch();
  }
}
