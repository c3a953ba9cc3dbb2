/** 128 KB as arguments. V8 alone wants 40 KB to compile a function at its first call. */
const HEADROOM = Array.from({ length: 16 * 1024 }, () => 0);

function takeArguments(): void {}

/**
 * Lua's pattern matcher recurses without a limit, so it can call out with the machine's stack all but full. An overflow
 * within Lua costs only the interpreter, but one in the node's own code leaves a write half done. This overflows first.
 */
export function requireStack(): void {
  Reflect.apply(takeArguments, undefined, HEADROOM);
}
