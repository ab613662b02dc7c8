import v8 from 'node:v8';
import { LoadMeter } from '../core/load-meter.js';
import type { Metrics } from '../records/metrics/api.js';

/** Often enough that the meter never stops its timer. */
const READ_MS = 10_000;

export function addProcessMetrics(metrics: Metrics): void {
  const meter = new LoadMeter();
  meter.read();
  setInterval(() => meter.read(), READ_MS).unref();
  const add = (kind: 'counter' | 'gauge', name: string, description: string, read: () => number): void =>
    void metrics[kind](`process.${name}`, { description, read });
  const delay = (): number => Number(meter.read().eventLoopDelayMs) / 1000;
  const busy = (): number => performance.eventLoopUtilization().active / 1000;
  add('counter', 'cpu_seconds', 'CPU time of all threads', () => meter.read().cpuSeconds);
  add('counter', 'event_loop_busy_seconds', 'Time for which the event loop was not waiting', busy);
  add('gauge', 'event_loop_delay_seconds', 'The longest delay in the last one to two seconds', delay);
  add('gauge', 'resident_memory_bytes', 'Resident memory', () => process.memoryUsage.rss());
  add('gauge', 'heap_used_bytes', 'The heap in use', () => v8.getHeapStatistics().used_heap_size);
  add('gauge', 'heap_limit_bytes', 'The most that the heap may take', () => v8.getHeapStatistics().heap_size_limit);
  add('gauge', 'external_memory_bytes', 'Buffers and the like, outside the heap', () => process.memoryUsage().external);
  add('gauge', 'active_resources', 'Sockets, timers and the like', () => process.getActiveResourcesInfo().length);
  add('gauge', 'uptime_seconds', 'Time since the process started', () => process.uptime());
}
