// Node 20 reads every certificate in NODE_EXTRA_CA_CERTS as it starts, which for a system's whole bundle is a seventh of
// a server's start. The tests start a great many processes, and none of them but npm talks to anything beyond loopback.

/** For a child that may have to reach a registry. */
export const FULL_ENVIRONMENT = { ...process.env };

delete process.env.NODE_EXTRA_CA_CERTS;
