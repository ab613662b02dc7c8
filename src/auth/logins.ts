// The methods by which a connection says who it is. Dialects translate their own logins into these.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Registry } from '../dispatch/registry.js';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import type { Role } from '../protocol/roles.js';
import { type Accounts, accountError, SHORTEST_PASSWORD, USER_NAME } from './accounts.js';
import { APPROVAL_TIME_MS, type Approvals } from './approvals.js';

const BAD_TOKEN_DELAY_MS = 250;
const TEXT = { type: 'string', maxLength: 1000 } as const;
const DEVICE = { type: 'string', maxLength: 100, description: 'What the token is for' } as const;

export function registerLogins(registry: Registry, accounts: Accounts, approvals: Approvals): void {
  registry.addProtocol(
    'rpc.login',
    {
      description: 'Log this connection in with a token or a password. With a password and a device, also get a token.',
      params: {
        type: 'object',
        additionalProperties: false,
        properties: {
          token: { ...TEXT, writeOnly: true },
          username: TEXT,
          password: { ...TEXT, writeOnly: true },
          device: DEVICE,
        },
      },
      need: 'none',
      isAudited: true,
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
  );

  registry.addProtocol(
    'rpc.logout',
    { description: "End this connection's login", need: 'none' },
    (_params, { session }) => {
      session.login = undefined;
    },
  );

  registry.addProtocol(
    'rpc.whoami',
    { description: 'Tell who the server takes this connection for, and what it may do', need: 'none' },
    (_params, { session }) => ({
      who: session.who,
      roles: session.roles,
      logged_in: session.login?.role() !== undefined,
      setup_required: accounts.users().length === 0,
    }),
  );

  registry.addProtocol(
    'rpc.revoke',
    {
      description: 'Revoke the token that this connection logged in with, or another of the same user',
      params: { type: 'object', additionalProperties: false, properties: { id: { type: 'integer' } } },
      need: 'any',
      isAudited: true,
    },
    ({ id }, { session: { login } }) => {
      const token = accounts.tokens().find((one) => one.id === (id ?? login?.tokenId));
      const isOwn = token && login?.role() && (token.id === login.tokenId || (login.user && token.user === login.user));
      if (!token || !isOwn) throw accountError('You have no such token.');
      return accounts.revokeToken(token.id);
    },
  );

  registry.addProtocol(
    'rpc.request_access',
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
  );

  registry.addProtocol(
    'rpc.await_access',
    {
      description: "Wait for the outcome of this connection's request for access",
      params: { type: 'object', required: ['request'], properties: { request: { type: 'integer' } } },
      need: 'none',
      timeoutMs: 2 * APPROVAL_TIME_MS,
    },
    ({ request }, { session }) => approvals.outcomeOf(session, request),
  );
}
