/** The arguments of `ACL SETUSER` for a line of `ACL LIST`, name first. No word but a selector begins with a bracket. */
export function setUserArguments(line: string): [name: string, ...rules: string[]] {
  const [, name = '', rules = ''] = /^user ([^ ]*) (.*)$/s.exec(line) ?? [];
  const [root = '', ...selectors] = rules.split(' (');
  return [name, 'reset', ...root.split(' '), ...selectors.map((selector) => `(${selector}`)];
}
