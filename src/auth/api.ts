import type { Who } from '../protocol/call.js';
import type { Role } from '../protocol/roles.js';

export interface UserInfo {
  name: string;
  role: Role;
  created: string;
}

export interface TokenInfo {
  id: number;
  /** What the token is for. */
  name: string;
  role: Role;
  /** The user who logged in for it, if one did. It goes when they do. */
  user?: string | undefined;
  created: string;
}

/** A client that asks to be let in. */
export interface AccessRequest {
  id: number;
  /** A token for a device, or the first user. */
  kind: 'token' | 'user';
  name: string;
  who: Who;
  expires: string;
}

/** The users and tokens of all listeners. What is refused rejects with an `ExecutionError`. */
export interface Auth {
  users(): UserInfo[];
  addUser(name: string, password: string, role: Role): Promise<void>;
  /** Revokes the user's tokens too. */
  removeUser(name: string): Promise<void>;
  tokens(): TokenInfo[];
  /** Only a hash of the token is kept, so this is the one time that it is seen. */
  createToken(name: string, role: Role): Promise<{ id: number; token: string }>;
  /** Takes effect at once, on open connections too. */
  revokeToken(id: number): Promise<void>;
  requests(): AccessRequest[];
  /** The id may be left out when only one request is waiting. */
  approve(role: Role, id?: number): Promise<AccessRequest>;
}
