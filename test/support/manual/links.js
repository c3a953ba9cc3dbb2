// Finds the relative links of a Markdown page that lead nowhere.
import { readFileSync, statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';

const FENCED_BLOCK = /^ *```.*\n[\s\S]*?^ *```/gm;
/** A code span comes first, so that one which only looks like a link is passed over. */
const SPAN_OR_LINK = /`[^`]*`|\[((?:`[^`]*`|[^\]`])*)\]\(([^)\s]+)[^)]*\)|^\[([^\]]+)\]: +(\S+)/gm;
const FILE_NAME = /\/|\.(?:[cm]?js|ts|json|md|sh|py|conf|service)$/;

/** Keeps the line breaks, so that line numbers stay the page's. */
const withoutBlocks = (markdown) => markdown.replace(FENCED_BLOCK, (block) => block.replace(/.+/g, ''));

/** The anchors that GitHub gives a page's headings. A heading that repeats gets a number. */
function anchorsOf(markdown) {
  const anchors = new Set();
  for (const [, heading] of withoutBlocks(markdown).matchAll(/^#+ (.*)/gm)) {
    const text = heading.replace(/\]\([^)]*\)/g, '').toLowerCase();
    const slug = text.replace(/[^\p{L}\p{N}_ -]/gu, '').replaceAll(' ', '-');
    let anchor = slug;
    for (let repeat = 1; anchors.has(anchor); repeat++) anchor = `${slug}-${repeat}`;
    anchors.add(anchor);
  }
  return anchors;
}

/** The names in a link's text, if that is one code span such as `Gate.release` or `release()`, and no file's name. */
function namesIn(text) {
  const span = /^`([^`]+)`$/.exec(text)?.[1];
  return span === undefined || FILE_NAME.test(span) ? [] : (span.replace(/\(.*\)$/s, '').match(/[\w$]+/g) ?? []);
}

function faultOf(pagePath, text, target) {
  const [file, anchor] = target.split('#');
  const path = file === '' ? pagePath : resolve(dirname(pagePath), decodeURIComponent(file));
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats) return 'there is no such file';
  const isPage = path.endsWith('.md');
  // A line number would go stale unnoticed.
  if (anchor !== undefined && !isPage) return 'only a page has anchors';
  if (stats.isDirectory()) return undefined;
  const content = readFileSync(path, 'utf8');
  if (isPage) return anchor === undefined || anchorsOf(content).has(anchor) ? undefined : 'there is no such heading';
  const words = new Set(content.match(/[\w$]+/g));
  const missing = namesIn(text).find((name) => !words.has(name));
  return missing && `the file lacks the name ${missing}`;
}

/** Each link of the page that has no scheme, with its line. */
export function linksIn(markdown) {
  const prose = withoutBlocks(markdown);
  return [...prose.matchAll(SPAN_OR_LINK)]
    .map(({ index, 1: text, 2: target, 3: label, 4: definition }) => ({
      line: prose.slice(0, index).split('\n').length,
      text: text ?? label,
      target: target ?? definition,
    }))
    .filter(({ target }) => target !== undefined && !/^[a-z]+:/.test(target));
}

/** One sentence for each broken link of the page at that path. */
export function brokenLinks(pagePath) {
  return linksIn(readFileSync(pagePath, 'utf8')).flatMap(({ line, text, target }) => {
    const fault = faultOf(pagePath, text, target);
    return fault ? [`line ${line}, ${target}: ${fault}`] : [];
  });
}
