// programs/ keeps other programs' files in line with the state, and runs their check, apply and verify commands.
import type { Ports } from '../core/ports.js';
import { nameLimit } from '../protocol/limits.js';
import type { ProgramsOptions } from './options.js';
import { declarePrograms } from './program.js';
import { ProgramFiles } from './program-files.js';
import { Programs } from './programs.js';

export function attachPrograms(ports: Ports, options: ProgramsOptions): void {
  const { commits, problems, health, limits, log } = ports;
  const all = declarePrograms(options.programs ?? {}, options.managedFiles ?? {});
  const files = new ProgramFiles(new Programs(all, ports), commits);
  commits.manageFiles(files);
  problems.add(files);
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
