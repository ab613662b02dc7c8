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
  const all = services.filter((service) => service.name === name);
  const named = ownersOfName(all);
  if (all.length > 0 && named.length === 0)
    throw new ConnectionError(`Only child processes of ${name} are running. Choose one:\n${choices(all, services)}`);
  if (named.length > 1) throw new Error(`Several services are named ${name}. Choose one:\n${choices(named, services)}`);
  if (named[0]) return named[0].socket;
  const problem = `No running service is named ${printable(name)}.${didYouMean(name, serviceNames())}`;
  throw new ConnectionError(problem + whatIsRunning(services));
}

/** Of services with one name, a plane that an app made comes before `sockctl/register`, and a child never has it. */
function ownersOfName(named: RunningService[]): RunningService[] {
  const planes = named.filter(({ preloaded }) => !preloaded);
  return planes.length > 0 ? planes : named.filter(({ preloaded }) => preloaded === 'app');
}

/** The socket that `sockctl/register` gave a process, if that is among the services meant and no plane of its own is. */
export function preloadedSocketOf(pid: number, isMeant: (service: RunningService) => boolean): string | undefined {
  const meant = runningServices().filter(isMeant);
  const found = meant.filter(({ pids }) => pids.includes(pid));
  if (found.length === 0 && meant.length > 0 && meant.every(({ preloaded }) => preloaded))
    throw new Error(`The service has no process ${pid}. It has: ${meant.flatMap(({ pids }) => pids).join(', ')}.`);
  return found.every(({ preloaded }) => preloaded) ? found[0]?.socket : undefined;
}

/** The app under `sockctl/register`, if nothing runs but it and its children. */
export function onlyApp(): RunningService | undefined {
  const [app, ...others] = runningServices().filter(({ preloaded }) => preloaded !== 'child');
  return app?.preloaded && others.length === 0 ? app : undefined;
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
  const optionFor = (service: RunningService): string => {
    const { name, socket, pids, preloaded } = service;
    const named = all.filter((other) => other.name === name);
    const owners = ownersOfName(named);
    if (name && owners.length === 1 && owners[0] === service) return `--service ${name}`;
    const isFoundByPid = preloaded && named.every((other) => other.preloaded);
    return isFoundByPid ? `--service ${name} --pid ${pids[0]}` : `--socket ${printable(shellWord(socket))}`;
  };
  return shown.map((service) => `  ${optionFor(service)}`).join('\n');
}
