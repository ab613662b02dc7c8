import { claimOf } from '../../protocol/call.js';

/** Who the person at the keyboard says that they are, where the kernel sees only a shared account. */
export function claimedAuthor(): string | undefined {
  return claimOf(process.env.SOCKCTL_AUTHOR) ?? claimOf(process.env.SUDO_USER);
}
