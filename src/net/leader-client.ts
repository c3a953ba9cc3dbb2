import { parseAddress } from '../../shardgroups/address.js';
import { isRetryable, redirectionIn } from '../protocol/error-codes.js';
import type { Request } from './credentials.js';
import type { NodeEnvironment } from './environment.js';
import { RemoteNode, type RemoteOutcome } from './remote-node.js';

const MAX_REDIRECTS = 4;

/** Errors that say nothing of the request itself, so that another node or a later try may do better. */
export function mayRetry(outcome: RemoteOutcome): boolean {
  if (outcome.kind !== 'error') return outcome.kind === 'lost';
  return isRetryable(outcome.message);
}

/** Finds a group's leader from any of its nodes, and stays connected to it. Requests must be safe to repeat. */
export class LeaderClient {
  private node: RemoteNode | undefined;
  private isClosed = false;

  constructor(
    private readonly env: Pick<NodeEnvironment, 'network' | 'clock' | 'settings'>,
    private readonly onLost?: () => void,
  ) {}

  /** Tries each address once, and follows redirects. If none gives a lasting answer, resolves to the last failure. */
  async call(addresses: readonly string[], request: Request, timeoutMs: number): Promise<RemoteOutcome> {
    const untried = [...addresses];
    let redirects = 0;
    let outcome: RemoteOutcome = { kind: 'lost', message: 'no node was tried' };
    for (let address = untried.shift(); address && !this.isClosed; address = untried.shift()) {
      outcome = await this.connect(address).call(request, timeoutMs);
      if (outcome.kind === 'reply' || !mayRetry(outcome)) return outcome;
      const target = redirectionIn(outcome.message)?.address;
      if (target && parseAddress(target) && redirects++ < MAX_REDIRECTS) untried.unshift(target);
    }
    return outcome;
  }

  close(): void {
    this.isClosed = true;
    this.node?.close();
  }

  private connect(address: string): RemoteNode {
    if (this.node?.address === address && !this.node.isClosed) return this.node;
    this.node?.close();
    this.node = new RemoteNode(address, this.env, this.onLost);
    return this.node;
  }
}
