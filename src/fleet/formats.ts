// What the fleet keeps in etcd. docs/internals/fleet-format.md describes it, and every later release must read it.
import type { ValidateFunction } from 'ajv';
import { digestOf, type EncodedContent } from '../config/commit/contents.js';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import {
  anything,
  boolean,
  choice,
  list,
  object,
  objects,
  type Static,
  text,
  texts,
  typed,
} from '../protocol/schema/builders.js';
import { lazy, once } from '../support/lazy.js';
import { orUndefined } from '../support/thrown.js';
import { isMap, type Value } from '../support/values.js';
import type { GroupDiff } from './api.js';

const FORMAT = 1;
/** Only for a document with a template, which a member that cannot take one must refuse. */
const FORMAT_WITH_TEMPLATES = 2;

export const LONGEST_DOCUMENT_COMMENT = 2000;

/** How many names a member's answer to `asks` can have. */
export const MOST_DECLARED = 101;

export function keysOf(fleet: string) {
  const root = `/sockctl/${fleet}/`;
  return {
    /** The two keys that every member watches. */
    state: `${root}state/`,
    current: `${root}state/current`,
    push: `${root}state/push`,
    history: `${root}history`,
    failure: `${root}failure`,
    /** Each of these is followed by an id or by a member's name. */
    documents: `${root}documents/`,
    members: `${root}members/`,
    claims: `${root}members/claims/`,
    reports: `${root}members/reports/`,
  };
}

export type Keys = ReturnType<typeof keysOf>;

/** A record or a file, with the version that last named it. Null resets a record, and removes a file. */
export interface VersionedValue<T> {
  name: string;
  value: T | null;
  version: number;
}

/** A file's template, in place of its content. Null stands for the one on each member's disk. */
export type FleetTemplate = { template: string | null };
export type FleetFile = EncodedContent | FleetTemplate;

export function isTemplate(value: FleetFile): value is FleetTemplate {
  return isMap(value) && 'template' in value;
}

/** The files that are pushed whole, and the templates. */
export function splitFiles(files: VersionedValue<FleetFile>[]): {
  contents: VersionedValue<EncodedContent>[];
  templates: VersionedValue<string>[];
} {
  return {
    contents: files.flatMap(({ value, ...item }) => (isTemplate(value) ? [] : { ...item, value })),
    templates: files.flatMap(({ value, ...item }) => (isTemplate(value) ? { ...item, value: value.template } : [])),
  };
}

const COUNT = typed<number>({ type: 'integer', minimum: 0, maximum: 2 ** 48 });
const ID = typed<string>({ type: 'string', pattern: '^[0-9a-f]{1,64}$' });
/** Any value passes, and only its truth counts. */
const TRUTHY = typed<boolean>({});
const VERSIONED_VALUES = objects({ name: text, value: anything, version: COUNT });

/** The whole configuration at one version. */
const DOCUMENT = object({
  version: COUNT,
  /** Who pushed it and why, for each member's own history. */
  comment: typed<string>({ type: 'string', maxLength: LONGEST_DOCUMENT_COMMENT }),
  records: typed<VersionedValue<Value>[]>(VERSIONED_VALUES),
  files: typed<VersionedValue<FleetFile>[]>(VERSIONED_VALUES),
  /** The last version that was a sync. */
  synced: COUNT,
  /** A member skips, and does not refuse, what this version names and the member does not declare. */
  'where_declared?': TRUTHY,
  /** It is never committed, and only asks which members declare the names with these digests. */
  'asks?': texts,
});

/** Names a document. A restored etcd can give out a version twice, so the id and the digest identify it. */
const DOCUMENT_REF = { version: COUNT, id: ID, digest: text };

/** The push in progress, which lives under the lease of the member that makes it. */
const PUSH = object({
  ...DOCUMENT_REF,
  member: text,
  /** A member takes part if it claimed its name no later than this revision. */
  roster: COUNT,
  /** A member is to commit it if its name sorts no later than this. Empty during the dry run. */
  up_to: text,
  wave: COUNT,
  waves: COUNT,
  /** Grows whenever the members that have it are to check their health and report. */
  round: COUNT,
  /** The heartbeat. It grows at every write, and so shows that the push goes on. */
  beat: COUNT,
  /** These are to commit it too, wherever their names sort. */
  'first?': texts,
  /** It is only a dry run, and wants each member's diff. */
  'wants_diffs?': TRUTHY,
});

/** Its name is given in full. */
const DECLARED_NAME = object({ digest: text, name: text, is_secret: boolean });

const EFFECT = object({
  /** The names whose local change it overwrites. */
  overwrites: text,
  /** A sentence on each hold that keeps something out. */
  holds: texts,
  /** Whether it has work to do even if no value differs: to keep a value for a release, or to end a temporary one. */
  stores: boolean,
});

const DIFF = object({
  /** That of the whole masked diff, of which the rest may be only a part. */
  digest: text,
  changes: typed<GroupDiff['changes']>(objects({ name: text, from: anything, to: anything })),
  files: objects({ name: text, path: text, diff: text, 'note?': text }),
  'note?': text,
});

/** How far a member has got with one push. */
const PROGRESS = object({
  id: ID,
  step: choice('checked', 'trying', 'failed', 'ended'),
  /** The last round at which it was healthy. */
  round: COUNT,
  /** Whether its dry run found anything to change. */
  differs: boolean,
  'error?': text,
  /** The checks that failed before the push. */
  'sick?': text,
  /** Why it is not as it was, after going back. */
  'undo_error?': text,
  /** The first release gives none, and does not know `first` either. */
  'effect?': EFFECT,
  'diff?': DIFF,
  'declares?': list(DECLARED_NAME),
});

const REPORT = object({
  state: choice('in_sync', 'trying', 'drifted', 'refused', 'ahead'),
  version: COUNT,
  revert_after_ms: COUNT,
  /** Milliseconds since 1970. */
  time: COUNT,
  'error?': text,
  /** The kinds of its problems, and whether its checks pass. The first release tells neither. */
  'problems?': texts,
  'healthy?': boolean,
  'part?': PROGRESS,
});

const VERSION = { time: text, who: text, member: text, comment: text, names: texts, count: COUNT };

const SCHEMAS = {
  document: DOCUMENT,
  current: object(DOCUMENT_REF),
  push: PUSH,
  history: object({ versions: objects({ ...DOCUMENT_REF, ...VERSION }) }),
  failure: object({ id: ID, time: text, reasons: texts }),
  claim: object({ machine: text, instance: text }),
  report: REPORT,
};

export type Stored = { [Kind in keyof typeof SCHEMAS]: Static<(typeof SCHEMAS)[Kind]> };
export type FleetDocument = Stored['document'];
export type DocumentRef = Stored['current'];
export type ActivePush = Stored['push'];
export type History = Stored['history']['versions'];
export type MemberReport = Stored['report'];
export type MemberProgress = Static<typeof PROGRESS>;
export type MemberDiff = Static<typeof DIFF>;
export type PushEffect = Static<typeof EFFECT>;
export type DeclaredName = Static<typeof DECLARED_NAME>;

/** What etcd holds is damaged, or is of a later format. */
export class UnreadableError extends ExecutionError {
  constructor(key: string, why: string, advice: string) {
    super(ProblemCode.FleetUnavailable, `${key} in etcd ${why}. It changes nothing. ${advice}`);
  }
}

function damaged(kind: keyof Stored, key: string, why: string): UnreadableError {
  // A fleet's name has no slash, and any other part of a key may have been written by anyone.
  const keys = keysOf(key.split('/')[2] ?? '');
  const remove = (one: string): string => `run "etcdctl del ${one}" with the fleet's --endpoints`;
  const anew = `${remove(keys.current)}, and push the whole configuration again. Members keep what they have meanwhile.`;
  const adviceByKind: Partial<Record<keyof Stored, string>> = {
    document: `If it is the current version's, ${anew}`,
    current: `To go on, ${anew}`,
    report: 'The member writes it anew at the next push.',
  };
  return new UnreadableError(key, why, adviceByKind[kind] ?? `To go on, ${remove(key)}.`);
}

// ajv compiles each schema once, and keeps it.
const ajv = once(() => new (lazy.ajv().Ajv)({ meta: false, validateSchema: false }));

export function encode<Kind extends keyof Stored>(_kind: Kind, value: Stored[Kind]): string {
  return JSON.stringify({ format: formatOf(value), ...value });
}

/** The format that goes with what a value holds. The value need not be valid. */
function formatOf(value: unknown): number {
  const files = isMap(value) && Array.isArray(value.files) ? value.files : [];
  return files.some((file) => isTemplate(file?.value)) ? FORMAT_WITH_TEMPLATES : FORMAT;
}

/** @throws UnreadableError */
export function decode<Kind extends keyof Stored>(
  kind: Kind,
  { key, value }: { key: string; value: string },
): Stored[Kind] {
  const parsed: unknown = orUndefined(() => JSON.parse(value));
  if (parsed === undefined) throw damaged(kind, key, 'is damaged: it is no JSON');
  const format = isMap(parsed) ? parsed.format : undefined;
  const latest = formatOf(parsed);
  if (typeof format === 'number' && format > latest)
    throw new UnreadableError(key, `has format ${format}, and this sockctl reads up to ${latest}`, 'Upgrade sockctl.');
  if (format !== FORMAT && format !== latest) throw damaged(kind, key, 'is damaged: it names no format');
  const validate: ValidateFunction = ajv().compile(SCHEMAS[kind]);
  if (validate(parsed)) return parsed as Stored[Kind];
  throw damaged(kind, key, `is damaged: ${ajv().errorsText(validate.errors, { dataVar: kind })}`);
}

/** The document that `ref` names, given what its key holds. */
export function decodeDocument(ref: DocumentRef, key: string, value: string | undefined): FleetDocument {
  if (value === undefined) throw damaged('document', key, 'is missing');
  const document = decode('document', { key, value });
  const isNamed = digestOf(value) === ref.digest && document.version === ref.version;
  if (!isNamed) throw damaged('document', key, 'is damaged: it does not match its digest');
  return document;
}
