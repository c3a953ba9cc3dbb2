// For activities that move the slot of a pool of their own, and act at one step of the move.

/** Asks for the slot to go to another group. Returns `{ source, target }`, unless one of them has no leader. */
export function beginMove(world, slot, timeoutMs = -1) {
  const source = world.ownerOf(slot);
  const target = world.random.pick(world.groups.filter((group) => group !== source));
  if (!source || !target?.leader) return undefined;
  world.note('fault', `move ${slot} from ${source.leader.port} to ${target.leader.port}`);
  void world.call(
    source.leader,
    'MIGRATE',
    ...target.leader.address.split(':'),
    '',
    0,
    timeoutMs,
    'SLOTSRANGE',
    slot,
    slot,
  );
  return { source, target };
}

/** Resolves to the source's leader once it has put the slot in this mode, or to undefined if that does not come soon. */
export function atMode(world, source, slot, mode) {
  return world.nextTurn((machine) => machine === source.leader && machine.replica.state.moves.modeOf(slot) === mode);
}
