import type { Plugin } from '../src/plugin.js';

const ROLE = {
  description: 'read, write, or a list of method patterns',
  anyOf: [{ enum: ['read', 'write'] }, { type: 'array', minItems: 1, items: { type: 'string', minLength: 1 } }],
} as const;
const NAME = { type: 'string', minLength: 1, maxLength: 100 } as const;
const ID = { type: 'integer' } as const;

/** Whoever could make a token could outlast their own access, so all of these are the owner's. */
export const auth: Plugin = (plane) => {
  const strict = { type: 'object', additionalProperties: false } as const;

  plane.method(
    'admin_auth_list',
    {
      description: 'List the users, the tokens and the requests that await approval',
      access: 'owner',
      concurrent: true,
    },
    () => ({ users: plane.auth.users(), tokens: plane.auth.tokens(), requests: plane.auth.requests() }),
  );

  plane.method(
    'admin_auth_add_user',
    {
      description: 'Add a user who can log in with a password',
      access: 'owner',
      params: {
        ...strict,
        required: ['name', 'password', 'role'],
        properties: { name: NAME, password: { type: 'string', writeOnly: true }, role: ROLE },
      },
    },
    ({ name, password, role }) => plane.auth.addUser(name, password, role),
  );

  plane.method(
    'admin_auth_remove_user',
    {
      description: 'Remove a user and revoke their tokens',
      access: 'owner',
      params: { ...strict, required: ['name'], properties: { name: NAME } },
    },
    ({ name }) => plane.auth.removeUser(name),
  );

  plane.method(
    'admin_auth_create_token',
    {
      description: 'Make a token, which is shown only this once',
      access: 'owner',
      params: { ...strict, required: ['name', 'role'], properties: { name: NAME, role: ROLE } },
    },
    ({ name, role }) => plane.auth.createToken(name, role),
  );

  plane.method(
    'admin_auth_revoke_token',
    {
      description: 'Revoke a token, at once',
      access: 'owner',
      concurrent: true,
      params: { ...strict, required: ['id'], properties: { id: ID } },
    },
    ({ id }) => plane.auth.revokeToken(id),
  );

  plane.method(
    'admin_auth_approve',
    {
      description: 'Let in a client that awaits approval',
      access: 'owner',
      params: { ...strict, required: ['role'], properties: { id: ID, role: ROLE } },
    },
    ({ id, role }) => plane.auth.approve(role, id),
  );
};
