// Finds a service by its name.
import { ConnectionError } from '../../client/errors.js';
import { didYouMean } from '../../support/nearest.js';
import { printable, shellWord } from '../../support/printable.js';
import { type RunningService, runningServices } from '../../system/service-registry.js';

const MOST_SHOWN = 10;

export function serviceNames(): string[] {
  return [...new Set(runningServices().flatMap(({ name }) => name ?? []))];
}

export function socketOfService(name: string): string {
  const services = runningServices();
  const named = services.filter((service) => service.name === name);
  if (named.length > 1) throw new Error(`Several services are named ${name}. Choose one:\n${choices(named, services)}`);
  if (named[0]) return named[0].socket;
  const problem = `No running service is named ${printable(name)}.${didYouMean(name, serviceNames())}`;
  throw new ConnectionError(problem + whatIsRunning(services));
}

/** Lines to append to a message, or nothing if no service is running. */
export function whatIsRunning(services = runningServices()): string {
  if (services.length === 0) return '';
  const more = services.length > MOST_SHOWN ? '\n"sockctl ls" lists them all.' : '';
  return `\nThese services are running:\n${choices(services.slice(0, MOST_SHOWN), services)}${more}`;
}

/** For a command that failed on the default socket. Undefined unless another service may have been meant. */
export function adviceOnDefault(socket: string): string | undefined {
  if (runningServices().every((service) => service.socket === socket)) return undefined;
  return `This went to the default socket, ${socket}.\nOther services are running: "sockctl ls" lists them, and --service or --socket picks one.`;
}

/** The option that reaches each. */
function choices(shown: RunningService[], all: RunningService[]): string {
  const optionFor = ({ name, socket }: RunningService): string =>
    name && all.filter((other) => other.name === name).length === 1
      ? `--service ${name}`
      : `--socket ${printable(shellWord(socket))}`;
  return shown.map((service) => `  ${optionFor(service)}`).join('\n');
}
