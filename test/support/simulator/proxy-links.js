// Faults on the connections that carry a proxy's requests, which leave all other traffic alone.

/** The far ends of the proxies' connections that a machine has. */
export function proxyLinksTo(machine) {
  return machine.node && machine.isUp
    ? [...machine.node.parts.clients.all].filter(({ fromProxy }) => fromProxy).map(({ link }) => link)
    : [];
}

/** What is written to these ends is lost from now on. Returns the function that resets their connections. */
export function loseReplies(links) {
  for (const link of links) link.write = () => {};
  return () => {
    for (const link of links) link.destroy();
  };
}

/**
 * What is sent to these ends is held up. `giveUp` has the proxy see its connections break, without a word to the other
 * ends, and `deliver` lets what was held up arrive after all.
 */
export function holdRequests(links) {
  for (const link of links) {
    link.pause();
    link.resume = () => {};
  }
  return {
    giveUp() {
      for (const { other } of links) other.abort(false);
    },
    deliver() {
      for (const link of links) {
        delete link.resume;
        link.resume();
      }
    },
  };
}
