import type { CommitResult } from '../../config/api.js';
import { withNotes } from '../../config/request.js';
import type { Ports } from '../../core/ports.js';
import { ExecutionError, ProblemCode } from '../../protocol/errors.js';
import { isSame } from '../../support/values.js';
import type { FleetChange, PushOptions, PushOrigin, PushResult } from '../api.js';
import { decode, type FleetDocument, LONGEST_DOCUMENT_COMMENT } from '../formats.js';
import type { MemberContext } from '../member/context.js';
import type { MemberPresence } from '../member/presence.js';
import { MemberDirectory } from '../member-directory.js';
import { nextDocument, type PushBase } from './next-document.js';
import { Rollout } from './rollout.js';
import { type DeclaredElsewhere, findDeclared, undeclaredIn } from './undeclared.js';
import { PushWriter } from './writer.js';

const MOST_NAMES = 20;

interface Draft {
  document: FleetDocument;
  base: PushBase;
  members: MemberDirectory;
}

/** Turns a change into the fleet's next document, begins its push in etcd, and hands that to a `Rollout`. */
export class Pusher {
  constructor(
    private readonly context: MemberContext,
    /** Undefined while this process is no member. */
    private readonly presence: () => MemberPresence | undefined,
  ) {}

  async push(id: string, change: FleetChange, options: PushOptions, origin: PushOrigin): Promise<PushResult> {
    const { settings, store, ports } = this.context;
    const { member } = settings;
    const who = (origin.who?.name ?? 'host').slice(0, 200);
    await this.presence()?.waitForClaim(origin.signal);
    const others = await findDeclared(undeclaredIn(change, ports), async (asks) => {
      const draft = await this.#prepare({ sync: true }, new Map());
      const document = { ...draft.document, records: [], files: [], synced: 0, asks };
      return (await this.#begin(`${id}0`, { ...draft, document }, {}, origin)).ask();
    });
    const prepared = await this.#prepare(change, others);
    const { document, base, notes, summary } = prepared;
    const current = base.current?.version ?? 0;
    if ((options.ifVersion ?? current) !== current) {
      const message = `The fleet is at version ${current}, not ${options.ifVersion}. Look at what changed, then try again.`;
      throw new ExecutionError(ProblemCode.VersionConflict, message);
    }
    const isRepeat = base.current !== undefined && repeats(document, await store.document(base.current));
    const comment = ports.records.scrub(options.comment || summary, secretsIn(document, ports, others));
    const fullComment = `fleet version ${document.version}, by ${who} on ${member}${comment && `: ${comment}`}`;
    document.comment = fullComment.slice(0, LONGEST_DOCUMENT_COMMENT);
    const rollout = await this.#begin(id, prepared, options, origin);
    const named = [...document.records, ...document.files].filter(({ version }) => version === document.version);
    const names = named.slice(0, MOST_NAMES).map(({ name }) => name);
    const result = await rollout.run({ who, member, comment, names, count: named.length }, isRepeat);
    const version = options.dryRun || result.waves.length === 0 ? current : result.version;
    return { ...result, version, notes: [...notes, ...result.notes] };
  }

  async diff(change: FleetChange): Promise<CommitResult> {
    await this.presence()?.waitForClaim();
    // This member skips these whatever they are, so nobody need be asked.
    const others = undeclaredIn(change, this.context.ports).map((name) => [name, { name, is_secret: false }] as const);
    const { document, notes } = await this.#prepare(change, new Map(others));
    return withNotes(await this.context.local.dryRun(document).catch((error) => this.#refuseAsMember(error)), notes);
  }

  async #begin(
    id: string,
    { document, base, members }: Draft,
    options: PushOptions,
    origin: PushOrigin,
  ): Promise<Rollout> {
    const { settings, store, ports } = this.context;
    const { member, revertAfterMs } = settings;
    const presence = this.presence();
    if (!presence?.claim || members.claimOf(member) !== presence.claim.revision) {
      const why = presence?.problem ?? 'It has not reached etcd yet. Try again.';
      throw new ExecutionError(
        ProblemCode.FleetUnavailable,
        `${member} is not present in the fleet, so it cannot push. ${why}`,
      );
    }
    const identity = { id, member, roster: members.cache.revision, ...(options.dryRun && { wants_diffs: true }) };
    const writer = new PushWriter(store, base, presence.claim.lease, document, identity);
    if (!(await writer.begin())) throw inProgress(await store.read('push'));
    const answerMs = revertAfterMs + ports.limits.handlerTimeoutMs;
    return new Rollout({ store, writer, members, state: presence.state, revertAfterMs, answerMs, origin }, options);
  }

  /** Reads the fleet's state, and drafts the document that the change would make of it. */
  async #prepare(change: FleetChange, others: DeclaredElsewhere) {
    const { store, local } = this.context;
    const members = new MemberDirectory(store);
    // A commit after this read is found when the push begins, so the history can only be this version's.
    const { entries } = await store.etcd.get(store.keys.state, { prefix: true });
    const [ref, push] = [store.keys.current, store.keys.push].map((key) => entries.find((entry) => entry.key === key));
    if (push) throw inProgress(decode('push', push));
    const current = ref && decode('current', ref);
    const [history] = await Promise.all([store.history(), members.cache.read()]);
    // A restored etcd would give out a number that members already hold.
    const memberVersions = members.present.map((name) => members.reportOf(name)?.version ?? 0);
    const known = [current?.version ?? 0, history[0]?.version ?? 0, local.confirmed.version, ...memberVersions];
    const version = 1 + known.reduce((most, one) => Math.max(most, one));
    const base: PushBase = { current, history, version, currentText: ref?.value };
    const { notes, summary, ...content } = await nextDocument(this.context, change, base, others).catch((error) =>
      'records' in change || 'files' in change || 'templates' in change
        ? this.#refuseAsMember(error)
        : Promise.reject(error),
    );
    const document: FleetDocument = { version, comment: '', ...content };
    // Going back names only what the fleet has had, and perhaps on some members alone.
    if ('rollbackTo' in change || 'revert' in change || ('whereDeclared' in change && change.whereDeclared))
      document.where_declared = true;
    return { document, base, members, notes, summary };
  }

  /** The record's name stays first in each message, so that a client can point at the line that holds it. */
  #refuseAsMember(error: unknown): never {
    if (!(error instanceof ExecutionError) || error.code === ProblemCode.FleetUnavailable) throw error;
    const suffix = ` (on ${this.context.settings.member})`;
    throw new ExecutionError(error.problems.map(({ code, message }) => ({ code, message: message + suffix })));
  }
}

/** A sync repeats nothing, since it is asked for in order to make a version. */
function repeats(next: FleetDocument, current: FleetDocument): boolean {
  const contentOf = ({ records, files, synced }: FleetDocument) => [
    synced,
    ...[records, files].map((items) =>
      items.toSorted((a, b) => (a.name < b.name ? -1 : 1)).map(({ name, value }) => [name, value]),
    ),
  ];
  return next.version === current.version + 1 && isSame(contentOf(next), contentOf(current));
}

function secretsIn({ records }: FleetDocument, ports: Ports, others: DeclaredElsewhere): unknown[] {
  const elsewhere = [...others.values()].filter(({ is_secret }) => is_secret).map(({ name }) => name);
  return records
    .filter(
      ({ name, value }) => value !== null && (ports.records.find(name)?.definition.secret ?? elsewhere.includes(name)),
    )
    .map(({ value }) => value);
}

function inProgress(push: { member: string; version: number } | undefined): ExecutionError {
  const message = push
    ? `${push.member} is pushing version ${push.version}. Wait for it to end, or run "sockctl fleet abort".`
    : 'Another push has just been made. Look at what changed, then try again.';
  return new ExecutionError(ProblemCode.VersionConflict, message);
}
