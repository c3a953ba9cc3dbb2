import { Command, InvalidArgumentError } from 'commander';
import { measureGossip, ROUND_MS } from './gossip.js';

const MAX_BYTES_PER_SECOND = 12_000;

function numbersWithin(min, max) {
  return (text) => {
    const numbers = text.split(',').map(Number);
    if (numbers.every((number) => Number.isInteger(number) && number >= min && number <= max)) return numbers;
    throw new InvalidArgumentError(`Expected whole numbers from ${min} to ${max}, with commas between.`);
  };
}

const options = new Command('npm run simulate:gossip --')
  .description('Measures the gossip of simulated clusters whose groups have three nodes, at the default timings.')
  .option('--groups <list>', 'the sizes of the clusters', numbersWithin(4, 333), [10, 100, 333])
  .option('--gossip-sp <list>', 'the percentages to measure at', numbersWithin(1, 100), [100, 5])
  .parse()
  .opts();

console.log('| groups | `gossip-sp` | busiest node, steady | announced change | change that one group heard of |');
console.log('|---|---|---|---|---|');
for (const groups of options.groups) {
  for (const { percent, bytesPerSecond, announcedMs, unannouncedMs } of await measureGossip(groups, options.gossipSp)) {
    const rounds = Math.ceil(unannouncedMs / ROUND_MS);
    const unannounced = `${rounds} round${rounds === 1 ? '' : 's'} (${(unannouncedMs / 1000).toFixed(1)} s)`;
    console.log(
      `| ${groups} | ${percent} | ${Math.round(bytesPerSecond)} B/s | ${Math.round(announcedMs)} ms | ${unannounced} |`,
    );
    if (bytesPerSecond < MAX_BYTES_PER_SECOND) continue;
    console.error(`over the target of ${MAX_BYTES_PER_SECOND} B/s`);
    process.exitCode = 1;
  }
}
