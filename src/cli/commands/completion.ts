import { didYouMean } from '../../support/nearest.js';
import { countOf, GLOBAL_OPTIONS, readCommandLine, wordsAfter } from '../arguments.js';
import type { Command, NameKind } from '../command.js';
import { usageError } from '../exit.js';
import { Screen } from '../output/screen.js';
import { managedFileNames } from '../server/config-files.js';
import { namesOf } from '../server/lookups.js';
import { processesAt } from '../server/processes.js';
import { Server } from '../server/server.js';
import { serviceNames } from '../server/services.js';
import { collectionNames, entryNames } from './entries.js';
import { versionNumbers } from './history.js';
import { hostNames } from './host.js';
import { methodNames } from './rpc.js';

/** Each hands the words so far to `sockctl --complete`, and falls back to file names. */
const SCRIPTS = new Map(
  Object.entries({
    bash: `_sockctl() {
  local line=\${COMP_LINE:0:COMP_POINT} words
  read -ra words <<<"$line"
  [[ $line == *[[:space:]] ]] && words+=('')
  mapfile -t COMPREPLY < <(sockctl --complete "\${words[@]:1}" 2>/dev/null)
  # bash replaces only what follows the last colon.
  local last=\${words[-1]}
  [[ $last == *:* && $COMP_WORDBREAKS == *:* ]] && COMPREPLY=("\${COMPREPLY[@]#"\${last%:*}:"}")
  return 0
}
complete -o default -F _sockctl sockctl
`,
    zsh: `_sockctl() {
  local -a found
  found=(\${(f)"$(sockctl --complete "\${(@Q)words[2,CURRENT]}" 2>/dev/null)"})
  if (( $#found )); then compadd -a found; else _files; fi
}
compdef _sockctl sockctl
`,
    fish: `function __sockctl_complete
  set -l current (commandline -ct)
  set -l found (sockctl --complete (commandline -opc)[2..] "$current" 2>/dev/null)
  if set -q found[1]; printf '%s\\n' $found; else; __fish_complete_path "$current"; end
end
complete -c sockctl -f -a '(__sockctl_complete)'
`,
  }),
);

const LIVE_NAMES: Record<NameKind, (server: Server, args: string[]) => Promise<string[]>> = {
  records: (server) => namesOf(server, 'records'),
  collections: collectionNames,
  entries: entryNames,
  versions: versionNumbers,
  metrics: (server) => namesOf(server, 'metrics'),
  hosts: hostNames,
  files: async (server) => (await managedFileNames(server)) ?? [],
  methods: methodNames,
  services: async () => serviceNames(),
  pids: async (server) => (await processesAt(server.serviceSocket)).map(({ pid }) => String(pid)),
};

/** A name from the server lands on a command line, so it may hold nothing that a shell would act on. */
const SAFE_WORD = /^[\w.:@/+-]+$/;
const SHORT_TIMEOUT = ['--read-timeout-ms', '1000'];

export const completion: Command = {
  name: 'completion',
  summary: 'Print the completion script for bash, zsh or fish',
  args: 'SHELL',
  example: 'bash',
  completes: [...SCRIPTS.keys()],
  run({ args: [shell = ''], out }) {
    const script = SCRIPTS.get(shell);
    if (!script) throw usageError(`SHELL must be bash, zsh or fish.${didYouMean(shell, SCRIPTS.keys())}`);
    out.text(script);
  },
};

/** What the last of these words may be the start of. */
export async function candidates(words: string[], commands: readonly Command[]): Promise<string[]> {
  const start = words.at(-1) ?? '';
  const before = words.slice(0, -1);
  const all = await choicesAfter(before[0] === 'help' ? before.slice(1) : before, start, commands).catch(() => []);
  return all.filter((word) => word.startsWith(start) && SAFE_WORD.test(word));
}

async function choicesAfter(words: string[], start: string, commands: readonly Command[]): Promise<readonly string[]> {
  const { path, command, args, flags } = readCommandLine([...SHORT_TIMEOUT, ...words], commands);
  const options = Object.entries({ ...command?.options, ...GLOBAL_OPTIONS });
  if (start.startsWith('-')) return options.map(([name]) => `--${name}`);
  const [, option] = options.find(([name, { short }]) => [`--${name}`, `-${short}`].includes(words.at(-1) ?? '')) ?? [];
  const silent = new Screen(undefined);
  const live = async (kind: NameKind): Promise<string[]> =>
    LIVE_NAMES[kind](await Server.find(flags, silent, silent), args);
  if (option?.value) return option.completes ? live(option.completes) : (option.choices ?? []);
  if (!command) return args.length > 0 ? [] : wordsAfter(path, commands);
  if (args.length === 1 && command.completesSecond) return live(command.completesSecond);
  // Otherwise only the first argument is a name, unless it is the only one and repeats.
  const repeats = countOf(command.args?.split(' ')[0])[1] > 1;
  const { completes = [] } = command;
  if (args.length > 0 && !repeats) return [];
  return typeof completes === 'string' ? live(completes) : completes;
}
