import { readFileSync, writeFileSync } from 'node:fs';
import { renderReference } from '../../config/reference.js';
import { withCommandLists } from './command-lists.js';
import { withMetricList } from './metric-list.js';

const page = (name: string) => new URL(`../../../docs/reference/${name}.md`, import.meta.url);

writeFileSync(page('configuration'), renderReference());
writeFileSync(page('commands'), withCommandLists(readFileSync(page('commands'), 'utf8')));
writeFileSync(page('monitoring'), withMetricList(readFileSync(page('monitoring'), 'utf8')));
