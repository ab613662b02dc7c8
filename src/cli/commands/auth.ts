import type { Who } from '../../protocol/call.js';
import type { Role } from '../../protocol/roles.js';
import type { Command } from '../command.js';
import { type Flags, integerFrom } from '../flags.js';
import { readSecret } from '../input/prompts.js';

const role = { value: 'ROLE', summary: 'read (the default), write, or method patterns joined by commas' };

export const auth: Command[] = [
  {
    name: 'auth user add',
    summary: 'Add a user of the port listeners',
    details: 'The password is read from standard input.',
    args: 'NAME',
    options: { role },
    example: 'deploy --role write',
    async run({ args: [name], flags, server }) {
      await server.call('admin_auth_add_user', { name, role: roleOf(flags), password: await readSecret('Password: ') });
    },
  },
  {
    name: 'auth user list',
    summary: 'List the users',
    example: '--format json',
    async run({ server, out }) {
      const { users } = await server.call('admin_auth_list');
      const rows = users.map(({ name, role, created }) => [name, String(role), created]);
      out.table(['NAME', 'ROLE', 'CREATED'], rows);
    },
  },
  {
    name: 'auth user remove',
    summary: 'Remove a user and revoke their tokens',
    args: 'NAME',
    example: 'deploy',
    run: ({ args: [name], server }) => server.call('admin_auth_remove_user', { name }),
  },
  {
    name: 'auth token create',
    summary: 'Make a token and print it, this once',
    args: 'NAME',
    options: { role },
    example: 'monitoring --role read',
    async run({ args: [name], flags, server, out }) {
      out.line((await server.call('admin_auth_create_token', { name, role: roleOf(flags) })).token);
    },
  },
  {
    name: 'auth token list',
    summary: 'List the tokens',
    example: '--format json',
    async run({ server, out }) {
      const { tokens } = await server.call('admin_auth_list');
      const rows = tokens.map(({ id, name, role, user = '', created }) => [
        String(id),
        name,
        String(role),
        user,
        created,
      ]);
      out.table(['ID', 'NAME', 'ROLE', 'USER', 'CREATED'], rows);
    },
  },
  {
    name: 'auth token revoke',
    summary: 'Revoke a token, at once',
    args: 'ID',
    example: '1',
    run: ({ args, server }) => server.call('admin_auth_revoke_token', { id: integerFrom('ID', args[0]) }),
  },
  {
    name: 'auth requests',
    summary: 'List the clients that await approval',
    details: 'Only a port listener of the nymea dialect has such clients.',
    example: '--watch 2s',
    async run({ server, out }) {
      const { requests } = await server.call('admin_auth_list');
      const rows = requests.map(({ id, kind, name, who, expires }) => [String(id), kind, name, sourceOf(who), expires]);
      out.table(['ID', 'KIND', 'NAME', 'FROM', 'EXPIRES'], rows);
    },
  },
  {
    name: 'auth approve',
    summary: 'Let in a client that awaits approval',
    args: '[ID]',
    options: { role: { ...role, summary: 'read, write (the default), or method patterns joined by commas' } },
    example: '--role read',
    async run({ args: [id], flags, server, out }) {
      const params = { id: integerFrom('ID', id), role: roleOf(flags, 'write') };
      const { kind, name, who } = await server.call('admin_auth_approve', params);
      out.line(`Approved the ${kind} ${JSON.stringify(name)} from ${sourceOf(who)}, with the role ${params.role}.`);
    },
  },
];

function roleOf(flags: Flags, usual = 'read'): Role {
  const text = flags.text('role') ?? usual;
  return text === 'read' || text === 'write' ? text : text.split(',');
}

function sourceOf({ address, name }: Who): string {
  return address ?? name;
}
