// programs/ keeps other programs' files in line with the state, and runs their check, apply and verify commands.
import type { Ports } from '../core/ports.js';
import { nameLimit } from '../protocol/limits.js';
import { DriftWatch } from './drift-watch.js';
import type { ProgramsOptions } from './options.js';
import { declarePrograms } from './program.js';
import { ProgramFiles } from './program-files.js';
import { Programs } from './programs.js';
import { UnappliedFiles } from './unapplied-files.js';

export function attachPrograms(ports: Ports, options: ProgramsOptions): void {
  const { commits, problems, health, limits, log } = ports;
  const all = declarePrograms(options.programs ?? {}, options.managedFiles ?? {});
  const programs = new Programs(all, ports);
  const files = new ProgramFiles(programs, ports);
  const unapplied = new UnappliedFiles(programs);
  const drift = new DriftWatch(programs, ports);
  commits.manageFiles(files);
  commits.join(unapplied);
  commits.join(drift);
  problems.add(files, unapplied, drift);
  ports.server.whileServing((cleanups) => {
    drift.start();
    cleanups.push(() => drift.stop());
  });
  for (const program of all) {
    const { name, timeoutMs } = program;
    if (program.has('verify'))
      health.checkInLeader(`program:${name}`, (signal) => program.run('verify', signal), timeoutMs);
    if (program.hasOwnTimeout && timeoutMs > limits.handlerTimeoutMs) {
      log.warn(
        {},
        `${name}: its timeout_ms (${timeoutMs}) is above ${nameLimit(limits, 'handlerTimeoutMs')}, at which a caller's change is undone. Raise that too.`,
      );
    }
  }
}
