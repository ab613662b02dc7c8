// auth/ holds users and tokens, the login methods, and the requests that wait for approval.
import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';
import type { Login } from '../dispatch/session.js';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import { isRole, type Role } from '../protocol/roles.js';
import type { Store } from '../state/store.js';
import { didYouMean } from '../support/nearest.js';
import { Mutex } from '../support/time.js';
import type { TokenInfo, UserInfo } from './api.js';
import { type PasswordHash, Passwords } from './passwords.js';
import { Throttle } from './throttle.js';

export const USER_NAME = '^[\\w.@+-]{1,100}$';
export const SHORTEST_PASSWORD = 8;
/** Each login from a device makes a token, so a user's oldest ones are dropped. */
const MOST_TOKENS_A_USER = 50;

type StoredUser = UserInfo & { password: PasswordHash };
type StoredToken = TokenInfo & { sha256: string };

/** The one store of users and tokens. */
export class Accounts {
  readonly #users: ReadonlyMap<string, StoredUser>;
  readonly #tokens: ReadonlyMap<string, StoredToken>;
  readonly #passwords = new Passwords();
  readonly #throttle = new Throttle();
  readonly #mutex = new Mutex();

  constructor(private readonly store: Store) {
    this.#users = store.table('users');
    this.#tokens = store.table('tokens');
  }

  users(): UserInfo[] {
    return [...this.#users.values()].map(({ name, role, created }) => ({ name, role, created }));
  }

  tokens(): TokenInfo[] {
    return [...this.#tokens.values()].map(({ sha256: _hash, ...info }) => info);
  }

  addUser(name: string, password: string, role: Role): Promise<void> {
    return this.#mutex.run(async () => {
      if (!new RegExp(USER_NAME).test(name))
        throw accountError('A user name is up to 100 letters, digits and . @ + _ -.');
      if (password.length < SHORTEST_PASSWORD)
        throw accountError(`A password needs ${SHORTEST_PASSWORD} characters or more.`);
      if (this.#users.has(name))
        throw accountError(`The user ${name} exists. To change it, remove it and add it again.`);
      const user = { name, role: checkedRole(role), created: now(), password: await this.#passwords.hash(password) };
      await this.store.write({ users: [[name, user]] });
    });
  }

  removeUser(name: string): Promise<void> {
    return this.#mutex.run(async () => {
      this.#requireUser(name);
      await this.store.write({ users: [[name, null]], tokens: this.#tokensOf(name).map(removal) });
    });
  }

  createToken(name: string, role: Role, user?: string): Promise<{ id: number; token: string }> {
    return this.#mutex.run(async () => {
      if (user !== undefined) this.#requireUser(user);
      const id = Number(this.store.table('meta').get('last_token') ?? 0) + 1;
      // This is the form that TrueNAS clients take for an API key.
      const token = `${id}-${randomBytes(32).toString('hex')}`;
      const stored: StoredToken = {
        id,
        name,
        role: checkedRole(role),
        user,
        created: now(),
        sha256: hashOf(token).toString('hex'),
      };
      const oldest = user === undefined ? [] : this.#tokensOf(user).slice(0, 1 - MOST_TOKENS_A_USER);
      await this.store.write({ meta: [['last_token', id]], tokens: [...oldest.map(removal), [String(id), stored]] });
      return { id, token };
    });
  }

  revokeToken(id: number): Promise<void> {
    return this.#mutex.run(async () => {
      const token = this.#tokens.get(String(id));
      if (!token) throw accountError(`There is no token ${id}.`);
      await this.store.write({ tokens: [removal(token)] });
    });
  }

  async logInWithPassword(name: string, password: string): Promise<Login | undefined> {
    const user = this.#users.get(name);
    if (!(await this.#throttle.attempt(name, () => this.#passwords.matches(password, user?.password))))
      return undefined;
    // A user who is removed and added again is another user.
    return {
      name,
      user: name,
      tokenId: undefined,
      role: () => (this.#users.get(name) === user ? user?.role : undefined),
    };
  }

  logInWithToken(token: string): Login | undefined {
    const key = token.slice(0, token.indexOf('-'));
    const stored = this.#tokens.get(key);
    if (!stored || !timingSafeEqual(hashOf(token), Buffer.from(stored.sha256, 'hex'))) return undefined;
    const { id, name, user } = stored;
    return { name: user ?? `token ${id} (${name})`, user, tokenId: id, role: () => this.#tokens.get(key)?.role };
  }

  #requireUser(name: string): void {
    if (!this.#users.has(name)) throw accountError(`There is no user ${name}.${didYouMean(name, this.#users.keys())}`);
  }

  #tokensOf(user: string): StoredToken[] {
    return [...this.#tokens.values()].filter((token) => token.user === user);
  }
}

export function accountError(message: string): ExecutionError {
  return new ExecutionError(ProblemCode.AccountRefused, message);
}

function checkedRole(role: Role): Role {
  if (!isRole(role)) throw accountError('A role is read, write or a list of method patterns.');
  return role;
}

function removal({ id }: StoredToken): [string, null] {
  return [String(id), null];
}

/** A token is 256 random bits, so a fast hash is as safe as a slow one. */
function hashOf(token: string): Buffer {
  return createHash('sha256').update(token).digest();
}

function now(): string {
  return new Date().toISOString();
}
