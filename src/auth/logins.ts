// The methods by which a connection says who it is. Dialects translate their own logins into these.
import { setTimeout as sleep } from 'node:timers/promises';
import { protocolMethod } from '../dispatch/declare.js';
import type { Registry } from '../dispatch/registry.js';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import type { Role } from '../protocol/roles.js';
import {
  anyOf,
  boolean,
  choice,
  integer,
  list,
  object,
  only,
  success,
  text,
  typed,
} from '../protocol/schema/builders.js';
import { ROLE, WHO } from '../protocol/schema/shapes.js';
import { type Accounts, accountError, SHORTEST_PASSWORD, USER_NAME } from './accounts.js';
import { APPROVAL_TIME_MS, type Approvals } from './approvals.js';

const BAD_TOKEN_DELAY_MS = 250;
const TEXT = { type: 'string', maxLength: 1000 } as const;
const DEVICE = { type: 'string', maxLength: 100, description: 'What the token is for' } as const;

export function registerLogins(registry: Registry, accounts: Accounts, approvals: Approvals) {
  return registry.addProtocol({
    'rpc.login': protocolMethod(
      {
        description:
          'Log this connection in with a token or a password. With a password and a device, also get a token.',
        params: only({
          token: { ...TEXT, writeOnly: true },
          username: TEXT,
          password: { ...TEXT, writeOnly: true },
          device: DEVICE,
        }),
        need: 'none',
        isAudited: true,
        result: object({ name: text, role: ROLE, 'token?': text }),
      },
      async ({ token, username = '', password = '', device }, { session }) => {
        const login =
          token === undefined ? await accounts.logInWithPassword(username, password) : accounts.logInWithToken(token);
        const role = login?.role();
        if (!login || !role) {
          if (token !== undefined) await sleep(BAD_TOKEN_DELAY_MS);
          const message =
            token === undefined ? 'The user name or the password is wrong.' : 'The token is wrong or revoked.';
          throw new ExecutionError(ProblemCode.LoginFailed, message);
        }
        const issued =
          device !== undefined && token === undefined ? await accounts.createToken(device, role, username) : undefined;
        session.login = issued ? accounts.logInWithToken(issued.token) : login;
        return { name: login.name, role, token: issued?.token };
      },
    ),

    'rpc.logout': protocolMethod(
      { description: "End this connection's login", need: 'none', result: success },
      (_params, { session }) => {
        session.login = undefined;
      },
    ),

    'rpc.whoami': protocolMethod(
      {
        description: 'Tell who the server takes this connection for, and what it may do',
        need: 'none',
        result: object({
          who: WHO,
          roles: list(anyOf(ROLE, choice('owner'))),
          logged_in: boolean,
          setup_required: boolean,
        }),
      },
      (_params, { session }) => ({
        who: session.who,
        roles: session.roles,
        logged_in: session.login?.role() !== undefined,
        setup_required: accounts.users().length === 0,
      }),
    ),

    'rpc.revoke': protocolMethod(
      {
        description: 'Revoke the token that this connection logged in with, or another of the same user',
        params: only({ id: { type: 'integer' } }),
        need: 'any',
        isAudited: true,
        result: success,
      },
      ({ id }, { session: { login } }) => {
        const token = accounts.tokens().find((one) => one.id === (id ?? login?.tokenId));
        const isOwn =
          token && login?.role() && (token.id === login.tokenId || (login.user && token.user === login.user));
        if (!token || !isOwn) throw accountError('You have no such token.');
        return accounts.revokeToken(token.id);
      },
    ),

    'rpc.request_access': protocolMethod(
      {
        description: 'Ask for a token for a device, or to become the first user. `sockctl auth approve` grants it.',
        params: {
          type: 'object',
          additionalProperties: false,
          dependencies: { username: ['password'], password: ['username'] },
          properties: {
            device: DEVICE,
            username: { type: 'string', pattern: USER_NAME },
            password: { ...TEXT, minLength: SHORTEST_PASSWORD, writeOnly: true },
          },
        },
        need: 'none',
        isAudited: true,
        result: object({ request: integer }),
      },
      ({ device = 'device', username, password = '' }, { session }) => {
        const refuseIfSetUp = (): void => {
          if (accounts.users().length > 0)
            throw accountError('A user exists already. Add more with "sockctl auth user add".');
        };
        if (username === undefined) {
          return { request: approvals.ask(session, 'token', device, (role) => accounts.createToken(device, role)) };
        }
        refuseIfSetUp();
        const grant = async (role: Role): Promise<object> => {
          refuseIfSetUp();
          await accounts.addUser(username, password, role);
          return { username };
        };
        return { request: approvals.ask(session, 'user', username, grant) };
      },
    ),

    'rpc.await_access': protocolMethod(
      {
        description: "Wait for the outcome of this connection's request for access",
        params: { type: 'object', required: ['request'], properties: { request: { type: 'integer' } } },
        need: 'none',
        timeoutMs: 2 * APPROVAL_TIME_MS,
        result: typed<Record<string, unknown>>(anyOf(object({ id: integer, token: text }), object({ username: text }))),
      },
      async ({ request }, { session }) => ({ ...(await approvals.outcomeOf(session, request)) }),
    ),
  });
}
