import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { run, start } from './processes.mjs';
import { has, tempFolder } from './project.mjs';
import { freePort } from './wire.mjs';

export const HAS_ETCD = has('etcd') && has('etcdctl');

/** Starts an etcd of one or more nodes on loopback ports, which lasts until the test ends. */
export async function startEtcd({ size = 1, flags = [], scheme = 'http', ctlFlags = [] } = {}) {
  const folder = tempFolder();
  const nodes = [];
  for (let at = 0; at < size; at++) {
    const [url, peer] = [`${scheme}://127.0.0.1:${await freePort()}`, `http://127.0.0.1:${await freePort()}`];
    nodes.push({ name: `node${at}`, url, peer, dataDir: folder.at(`node${at}`) });
  }
  const endpoints = nodes.map(({ url }) => url);
  const identityOf = ({ name, peer, dataDir }) => [
    `--name=${name}`,
    `--data-dir=${dataDir}`,
    `--initial-advertise-peer-urls=${peer}`,
    `--initial-cluster=${nodes.map((node) => `${node.name}=${node.peer}`)}`,
  ];
  const ctl = (...args) =>
    run(['etcdctl', `--endpoints=${endpoints}`, ...ctlFlags, ...args], { env: { ETCDCTL_API: '3' } });
  for (const node of nodes) {
    const urls = [
      `--listen-client-urls=${node.url}`,
      `--advertise-client-urls=${node.url}`,
      `--listen-peer-urls=${node.peer}`,
    ];
    const timing = ['--heartbeat-interval=50', `--election-timeout=${size === 1 ? 250 : 500}`];
    node.identity = identityOf(node);
    node.start = () => {
      node.process = start(['etcd', ...node.identity, ...urls, ...timing, ...flags]);
    };
    node.kill = () => node.process.stop('SIGKILL');
    node.signal = (signal) => node.process.child.kill(signal);
    // Each thread stops in its own time, and until then it may still answer.
    node.pause = async () => {
      node.signal('SIGSTOP');
      const threads = `/proc/${node.process.child.pid}/task`;
      const isStopped = (id) => /^State:\tT/m.test(fs.readFileSync(`${threads}/${id}/status`, 'utf8'));
      while (!fs.readdirSync(threads).every(isStopped)) await sleep(5);
    };
  }
  async function whenUp() {
    for (const { process: one } of nodes) {
      while (!one.output.stderr.includes('ready to serve client requests')) {
        if (one.child.exitCode !== null) throw new Error(`etcd did not start: ${one.output.stderr}`);
        await sleep(20);
      }
    }
  }
  for (const node of nodes) node.start();
  await whenUp();
  return { nodes, endpoints, folder, ctl, whenUp };
}
