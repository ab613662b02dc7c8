import fs from 'node:fs';
import { expect, test } from 'vitest';
import { run, startDaemon } from '../support/processes.mjs';
import { BIN, has } from '../support/project.mjs';

/** A daemon, and the environment of a user who has sockctl on their PATH. */
async function setUp(config) {
  const daemon = await startDaemon(config);
  fs.symlinkSync(BIN, daemon.folder.at('sockctl'));
  const env = {
    PATH: `${daemon.folder.root}:${process.env.PATH}`,
    SOCKCTL_SOCKET: daemon.socket,
    TERM: 'xterm',
    HOME: daemon.folder.root,
  };
  const output = async (argv, more) => (await run(argv, { env: { ...env, ...more } })).stdout;
  return { ...daemon, output, onTerminal: (line, more) => output(['script', '-qec', line, '/dev/null'], more) };
}

test.skipIf(!has('script'))(
  "a terminal gets colour unless NO_COLOR is set, and none of the server's control characters",
  async () => {
    const { onTerminal, output } = await setUp({
      record_definitions: { 'shop.raw': { type: 'string', default: 'a\x1b[2Jb', pattern: '.*' } },
    });
    expect(await onTerminal('sockctl config get shop.raw')).toBe('\x1b[36mshop.raw:\x1b[0m  a\\u001b[2Jb\r\n');
    expect(await onTerminal('sockctl config get shop.raw', { NO_COLOR: '1' })).toBe('shop.raw:  a\\u001b[2Jb\r\n');
    expect(await output(['sockctl', 'config', 'get', 'shop.raw'])).toBe('shop.raw: a\x1b[2Jb\n');
  },
);

test.skipIf(!has('script'))('a terminal gets progress bars, rates and sparklines', async () => {
  const { onTerminal } = await setUp();
  expect(await onTerminal('sockctl rpc invoke restock', { NO_COLOR: '1' })).toMatch(/█+░+ +50% shelf 2/);
  expect(await onTerminal('sockctl metric monitor sockctl.rpc.calls -c 3 -i 50ms', { NO_COLOR: '1' })).toMatch(
    /\d\/s +[▁-█]{2}/,
  );
});

const COMPLETERS = {
  bash: `eval "$(sockctl completion bash)"; COMP_LINE=$1 COMP_POINT=\${#1}; _sockctl; echo "\${COMPREPLY[@]}"`,
  zsh: `compdef() { :; }; compadd() { echo \${(P)2}; }; eval "$(sockctl completion zsh)"; words=($=1); CURRENT=$#words; _sockctl`,
  fish: 'sockctl completion fish | source; complete -C $argv[2]',
};

test.for(Object.keys(COMPLETERS))('%s completes commands, and names from the live server', async (shell, { skip }) => {
  skip(!has(shell));
  const { output, call } = await setUp();
  await call('admin_host_set_status', { operation: 'down', host: ['a.test'] });
  for (const [line, word] of [
    ['config desc', 'describe'],
    ['config get shop.mo', 'shop.motto'],
    ['metric get sockctl.dr', 'sockctl.draining'],
    ['host up a', 'a.test'],
    ['rpc invoke rest', 'restock'],
  ]) {
    expect(await output([shell, '-c', COMPLETERS[shell], shell, `sockctl ${line}`])).toBe(`${word}\n`);
  }
});
