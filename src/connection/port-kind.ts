import type { Settings } from '../../config/options.js';

/** Which of a node's ports a connection came to. The Unix socket and `tls-port` count as the cluster port. */
export type PortKind = 'cluster' | 'standalone' | 'sentinel';

/** Whose slots a node's proxy forwards a client's commands for: nobody's, its own group's, or those of every group. */
export type ProxyReach = 'none' | 'group' | 'cluster';

export function proxyReachOf(portKind: PortKind, { followerProxy, clusterProxy }: Settings): ProxyReach {
  if (portKind !== 'cluster') return portKind === 'standalone' ? 'cluster' : 'none';
  return clusterProxy ? 'cluster' : followerProxy ? 'group' : 'none';
}

/** That of the port which reaches furthest. */
export function widestProxyReach(settings: Settings): ProxyReach {
  return proxyReachOf(settings.standalonePort === 0 ? 'cluster' : 'standalone', settings);
}
