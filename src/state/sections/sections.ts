// Every kind of replicated state other than keys. section.ts says what a section is, and how to add one.

import type { MoveState } from '../../../shardgroups/moves/move-state.js';
import { asTopologyChange, Topology, type TopologyChange } from '../../../shardgroups/topology.js';
import { asUserChange, type UserChange, Users } from '../../acl/users.js';
import { asCatalogChange, Catalog, type CatalogChange } from '../../lua/catalog.js';
import { asLoadChange, LOAD_PREFIX, type LoadChange, PartialValues } from '../partial-values.js';
import { keptRepliesSection } from './kept-replies.js';
import { messagesSection } from './messages.js';
import { movesSection, restrictSlots } from './moves.js';
import type { Section } from './section.js';
import { tokenTimeSection } from './token-time.js';

const topologySection: Section<{ topology: Topology }, TopologyChange, { moves: MoveState }> = {
  // The old topology goes on giving redirects until the snapshot's is read.
  create: (previous) => ({ topology: previous?.topology ?? new Topology() }),
  changeTypes: [
    'feature-level',
    'own-claims',
    'linked-groups',
    'forgotten-groups',
    'failed-nodes',
    'unreachable-groups',
  ],
  decode: asTopologyChange,
  apply(state, change) {
    state.topology.apply(change);
    if (change.type === 'own-claims') restrictSlots(state);
  },
  capture: ({ topology }) => ({ head: { topology: topology.toSnapshot() } }),
  restoreHead(state, head) {
    state.topology = Topology.fromSnapshot(head.topology);
  },
};

const usersSection: Section<{ users: Users }, UserChange> = {
  create: () => ({ users: new Users() }),
  changeTypes: ['user', 'drop-users'],
  decode: asUserChange,
  apply: ({ users }, change) => users.apply(change),
  capture: ({ users }) => ({ changes: users.toChanges() }),
};

/** Scripts and function libraries. */
const catalogSection: Section<{ catalog: Catalog }, CatalogChange> = {
  create: () => ({ catalog: new Catalog() }),
  changeTypes: ['script', 'flush-scripts', 'libraries'],
  decode: asCatalogChange,
  apply: ({ catalog }, change) => catalog.apply(change),
  capture: ({ catalog }) => ({ changes: catalog.toChanges() }),
};

/** What a restore or an import has sent so far. */
const loadsSection: Section<{ partials: PartialValues }, LoadChange> = {
  create: () => ({ partials: new PartialValues() }),
  changeTypes: ['load'],
  decode: asLoadChange,
  apply({ partials, executor, keyspace }, change, bytes) {
    executor.expectBytes(bytes.length);
    partials.apply(keyspace, change, bytes);
  },
  capture: ({ partials }) => ({ chunks: partials.toSnapshot() }),
  restoreChunk({ partials, keyspace }, { name, chunk }) {
    if (name.startsWith(LOAD_PREFIX)) partials.restore(keyspace, name, chunk);
    return name.startsWith(LOAD_PREFIX);
  },
};

/** A snapshot holds them in this order, and restores them in it. */
const LISTED = [
  topologySection,
  movesSection,
  usersSection,
  catalogSection,
  loadsSection,
  tokenTimeSection,
  keptRepliesSection,
  messagesSection,
];

type Listed = (typeof LISTED)[number];
type AllOf<Union> = (Union extends unknown ? (each: Union) => void : never) extends (all: infer All) => void
  ? All
  : never;

/** The fields that all sections together give the replicated state. */
export type SectionFields = AllOf<ReturnType<Listed['create']>>;
/** A change of replicated state that is no command. It is logged as an effect, and so can share an entry with others. */
export type MetadataChange = ReturnType<Listed['decode']>;

export const SECTIONS = LISTED as unknown as readonly Section<SectionFields, MetadataChange>[];
export const SECTION_OF = new Map(SECTIONS.flatMap((each) => each.changeTypes.map((type) => [type as unknown, each])));
