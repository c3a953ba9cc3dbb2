// Reads the shell blocks of a Markdown page, and makes one script of them that uses other ports.

/** On the line before a block, it leaves that block out. Readers do not see it. */
const MARKER = /<!-- not tested\b(.*)-->\n$/;
const MIN_REASON_WORDS = 3;
const SHELLS = new Set(['sh', 'bash', 'shell', 'console']);
const LOOKS_LIKE_SHELL = /^(\$ )?(shardraft|redis-cli|npm|npx|curl) /m;
const PORT = /(?:-p |-port[ =]|127\.0\.0\.1[: ]|localhost[: ]|\bport in )(\d{4}(?: \d{4})*)\b/g;
const HOST = /(?:\/\/(?:[^\s/@]*@)?|-h |--bind |(?<![\w.-]|-newkey )(?=[a-z\d][\w.-]*:\d{4}\b))([\w.-]+)/g;

/** Each command of the page that is to run, with its line number. A command may go on over several lines. */
export function commandsIn(markdown) {
  const commands = [];
  for (const block of markdown.matchAll(/^ *```(\w*).*\n([\s\S]*?)^ *```/gm)) {
    const [, language, body] = block;
    const before = markdown.slice(0, block.index);
    let line = before.split('\n').length + 1;
    if (language === '' && LOOKS_LIKE_SHELL.test(body)) throw new Error(`line ${line}: mark this block as sh`);
    if (!SHELLS.has(language)) continue;
    if (body.includes('not tested'))
      throw new Error(`line ${line}: say "not tested" in an HTML comment before the block`);
    const reason = MARKER.exec(before)?.[1];
    if (reason !== undefined) {
      if ((reason.match(/\w+/g) ?? []).length < MIN_REASON_WORDS) throw new Error(`line ${line - 2}: give a reason`);
      continue;
    }
    for (const text of body.trimEnd().split(/(?<!\\)\n/)) {
      commands.push({ line, text });
      line += text.split('\n').length;
    }
  }
  for (const { line, text } of commands) {
    const [host] = [...text.matchAll(HOST)]
      .map(([, name]) => name)
      .filter((name) => !/^(127\.0\.0\.1|localhost)$/.test(name));
    if (host)
      throw new Error(
        `line ${line}: ${host} is not loopback; change it, or put <!-- not tested: why --> before the block`,
      );
  }
  return commands.map(({ line, text }) => ({ line, text: spellOutRanges(text) }));
}

/** As the shell does with `127.0.0.1:540{1..3}`, so that each port can be replaced. */
export function spellOutRanges(text) {
  const spelt = text.replace(/(\S*?)\{(\d)\.\.(\d)\}(\S*)/, (_, head, first, last, tail) =>
    Array.from({ length: last - first + 1 }, (_, i) => head + (Number(first) + i) + tail).join(' '),
  );
  return spelt === text ? text : spellOutRanges(spelt);
}

export function portsIn(commands) {
  return commands.flatMap(({ text }) => [...text.matchAll(PORT)].flatMap(([, list]) => list.split(' ').map(Number)));
}

/** Each command stays on the line that it has in the page, so the shell's line numbers are the page's. */
export function scriptOf(commands, ports, shift) {
  const lines = [];
  for (const { line, text } of commands) {
    const moved = text.replace(/\b\d{4}\b/g, (word) => (ports.includes(Number(word)) ? Number(word) + shift : word));
    for (const [i, part] of moved.split('\n').entries()) lines[line - 1 + i] = part;
  }
  return Array.from(lines, (line) => line ?? '').join('\n');
}
