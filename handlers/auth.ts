import { method } from '../src/dispatch/declare.js';
import type { ControlPlane } from '../src/plugin.js';
import { choice, integer, list, object, objects, only, success, text } from '../src/protocol/schema/builders.js';
import { ROLE, WHO } from '../src/protocol/schema/shapes.js';

const REQUEST = object({ id: integer, kind: choice('token', 'user'), name: text, who: WHO, expires: text });

const GIVEN_ROLE = {
  description: 'read, write, or a list of method patterns',
  anyOf: [{ enum: ['read', 'write'] }, { type: 'array', minItems: 1, items: { type: 'string', minLength: 1 } }],
} as const;
const NAME = { type: 'string', minLength: 1, maxLength: 100 } as const;
const ID = { type: 'integer' } as const;

/** Whoever could make a token could outlast their own access, so all of these are the owner's. */
export function authMethods(plane: ControlPlane) {
  return {
    admin_auth_list: method(
      {
        description: 'List the users, the tokens and the requests that await approval',
        access: 'owner',
        concurrent: true,
        result: object({
          users: objects({ name: text, role: ROLE, created: text }),
          tokens: objects({ id: integer, name: text, role: ROLE, 'user?': text, created: text }),
          requests: list(REQUEST),
        }),
      },
      () => ({ users: plane.auth.users(), tokens: plane.auth.tokens(), requests: plane.auth.requests() }),
    ),

    admin_auth_add_user: method(
      {
        description: 'Add a user who can log in with a password',
        access: 'owner',
        params: only(
          { name: NAME, password: { type: 'string', writeOnly: true }, role: GIVEN_ROLE },
          'name',
          'password',
          'role',
        ),
        result: success,
      },
      ({ name, password, role }) => plane.auth.addUser(name, password, role),
    ),

    admin_auth_remove_user: method(
      {
        description: 'Remove a user and revoke their tokens',
        access: 'owner',
        params: only({ name: NAME }, 'name'),
        result: success,
      },
      ({ name }) => plane.auth.removeUser(name),
    ),

    admin_auth_create_token: method(
      {
        description: 'Make a token, which is shown only this once',
        access: 'owner',
        params: only({ name: NAME, role: GIVEN_ROLE }, 'name', 'role'),
        result: object({ id: integer, token: text }),
      },
      ({ name, role }) => plane.auth.createToken(name, role),
    ),

    admin_auth_revoke_token: method(
      {
        description: 'Revoke a token, at once',
        access: 'owner',
        concurrent: true,
        params: only({ id: ID }, 'id'),
        result: success,
      },
      ({ id }) => plane.auth.revokeToken(id),
    ),

    admin_auth_approve: method(
      {
        description: 'Let in a client that awaits approval',
        access: 'owner',
        params: only({ id: ID, role: GIVEN_ROLE }, 'role'),
        result: REQUEST,
      },
      ({ id, role }) => plane.auth.approve(role, id),
    ),
  };
}
