/** What nodes say to each other has a version. A connection uses the newest that both ends speak. */
export const OLDEST_WIRE_VERSION = 1;
/** The newest version that this node speaks. Version 2 adds offers, leases, schedules and requests between groups. */
export const WIRE_VERSION = 2;
