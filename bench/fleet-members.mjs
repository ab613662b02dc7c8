// Many members of a fleet, or as many bare watchers, in one process: node fleet-members.mjs KIND ETCD FOLDER NAME...
import { bareEtcd, startMember } from './fleet-parts.mjs';

const [kind, url, folder, ...names] = process.argv.slice(2);
process.on('disconnect', () => process.exit());
for (const name of names) {
  if (kind === 'members') await startMember(url, folder, name);
  else {
    const etcd = bareEtcd(url);
    await etcd.watch('/bare/push/', (value) => etcd.put(`/bare/replies/${name}`, value));
  }
}
process.send('ready');
