// Variants of a model, for runs in which keys are also deleted by something other than the object's own commands.

/** A flush of the group that owned the object's slot. */
export const FLUSHED = ['FLUSHALL'];
/** A flush of a group that owned the slot for only a part of the flush's time. */
export const PERHAPS_FLUSHED = ['FLUSHALL', '(perhaps of its group)'];

/** The model's early test of states is dropped where it takes for granted that nothing is lost. */
function forgetful(model, step) {
  return { ...model, step, viable: model.isAppendOnly ? undefined : model.viable, findUntimely: undefined };
}

/** Its history may also hold the two commands above, which answer `OK`. */
export function flushable(model) {
  return forgetful(model, (state, command) => {
    if (command === FLUSHED) return [[model.initial, 'OK']];
    if (command === PERHAPS_FLUSHED) return [model.initial, state].map((after) => [after, 'OK']);
    return model.step(state, command);
  });
}

/** For a model of one key, which may be evicted before any command. What was once seen gone still stays gone. */
export function evictable(model) {
  return forgetful(model, (state, command) => [...model.step(state, command), ...model.step(model.initial, command)]);
}
