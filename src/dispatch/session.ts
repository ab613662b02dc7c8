import type { Caller, Event, Who } from '../protocol/call.js';
import { allows, type HeldRole, type Need, type Role } from '../protocol/roles.js';
import { ownUid } from '../system/folders.js';
import { libc } from '../system/libc.js';
import type { CallContext } from './method.js';

/** A login by password or by token. */
export interface Login {
  name: string;
  user: string | undefined;
  tokenId: number | undefined;
  /** Asked at every call and event, so that revoking takes effect at once. */
  role(): Role | undefined;
}

/** What a built-in method that acts on its caller's connection knows of a call. */
export interface SessionCallContext extends CallContext {
  readonly session: Session;
}

/** One connection, as the core knows it. */
export class Session {
  login: Login | undefined;
  isClosed = false;
  /** Ends the work that it has started for itself alone. */
  onClose: (() => void) | undefined;
  #ownName: Who | undefined;

  constructor(
    readonly caller: Caller,
    readonly onEvent: (event: Event) => void,
  ) {}

  get roles(): readonly HeldRole[] {
    return this.#rolesAs(this.login);
  }

  get isOwner(): boolean {
    return this.caller.roles.includes('owner');
  }

  get who(): Who {
    return this.whoAs(this.login);
  }

  whoAs(login: Login | undefined): Who {
    this.#ownName ??= whoIs(this.caller);
    return login ? { ...this.#ownName, name: login.name } : this.#ownName;
  }

  may(name: string, need: Need, login = this.login): boolean {
    return allows(this.#rolesAs(login), name, need);
  }

  #rolesAs(login: Login | undefined): readonly HeldRole[] {
    const role = login?.role();
    return role ? [...this.caller.roles, role] : this.caller.roles;
  }
}

function whoIs({ peer, address }: Caller): Who {
  if (address !== undefined) return { name: 'anonymous', address };
  if (!peer) return { name: `root or uid ${ownUid()}` };
  const { uid, gid, pid } = peer;
  return { name: libc()?.userName(uid) ?? `uid ${uid}`, uid, gid, pid };
}
