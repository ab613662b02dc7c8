import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import path from 'node:path';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';

const encode = (value) => Buffer.from(value).toString('base64');

/** As in the daemon, it has no dedicated thread, since a thousand of those would not fit in one machine's memory. */
export async function startMember(url, folder, member) {
  const { createControlPlane } = await import('sockctl');
  const home = fs.mkdtempSync(path.join(folder, `${member}-`));
  // Each lists itself there, and reads the list, as it would on a machine of its own.
  process.env.SOCKCTL_REGISTRY = path.join(home, 'registry');
  const plane = createControlPlane({
    socket: path.join(home, 'admin.sock'),
    stateDir: path.join(home, 'state'),
    auditFile: path.join(home, 'audit.log'),
    thread: false,
    fleet: { name: 'bench', member, etcd: { endpoints: [url] } },
  });
  plane.records.int('pool.size', { default: 0, min: 0 });
  await plane.listen();
  return plane;
}

/** The least client of etcd's gateway, on kept connections of its own. */
export function bareEtcd(url) {
  const agent = new http.Agent({ keepAlive: true });
  async function post(route, body) {
    const request = http.request(url + route, { method: 'POST', agent }).end(JSON.stringify(body));
    const [response] = await once(request, 'response');
    if (response.statusCode !== 200) throw new Error(await text(response));
    return response;
  }
  return {
    put: async (key, value) => text(await post('/v3/kv/put', { key: encode(key), value: encode(value) })),
    /** The prefix ends with a slash. */
    async watch(prefix, onValue) {
      const range = { key: encode(prefix), range_end: encode(`${prefix.slice(0, -1)}0`) };
      const lines = createInterface({ input: await post('/v3/watch', { create_request: range }) });
      lines
        .on('error', () => {})
        .on('line', (line) => {
          for (const { kv } of JSON.parse(line).result?.events ?? [])
            onValue(Buffer.from(kv.value, 'base64').toString());
        });
      await once(lines, 'line');
    },
    close: () => agent.destroy(),
  };
}
