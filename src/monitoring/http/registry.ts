import { Counter, Gauge, Registry } from 'prom-client';
import type { Readings } from '../../handlers/server/readings.js';
import { isCounter, METRICS, type Sample } from '../metrics.js';

/** The node keeps its own counts, which are copied at each scrape, so no command pays for the library. */
export function registryFor(node: Readings): Registry {
  const registry = new Registry();
  for (const metric of METRICS) {
    const { name, help, labels: labelNames } = metric;
    const collect = (): void => {
      const read = metric.read(node);
      const samples: readonly Sample[] = typeof read === 'number' ? [[read]] : read;
      series.reset();
      // A series without labels starts at 0, which would pass for a reading.
      if (samples.length === 0) series.remove({});
      for (const [value, ...labels] of samples) series.labels(...labels).inc(value);
    };
    const options = { name, help, labelNames, collect, registers: [registry] };
    const series = isCounter(metric) ? new Counter(options) : new Gauge(options);
  }
  return registry;
}
