// What the fleet keeps in etcd. docs/fleet.md describes it, and every later release must read it.
import type { ValidateFunction } from 'ajv';
import { digestOf, type EncodedContent } from '../config/commit/contents.js';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import { lazy, once } from '../support/lazy.js';
import { isMap, type Value } from '../support/values.js';
import type { FleetVersion, GroupDiff, MemberState } from './api.js';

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

/** The whole configuration at one version. */
export interface FleetDocument {
  version: number;
  /** Who pushed it and why, for each member's own history. */
  comment: string;
  records: VersionedValue<Value>[];
  files: VersionedValue<FleetFile>[];
  /** The last version that was a sync. */
  synced: number;
  /** A member skips, and does not refuse, what this version names and the member does not declare. */
  where_declared?: boolean;
  /** It is never committed, and only asks which members declare the names with these digests. */
  asks?: string[];
}

/** Names a document. A restored etcd can give out a version twice, so the id and the digest identify it. */
export interface DocumentRef {
  version: number;
  id: string;
  digest: string;
}

/** The push in progress, which lives under the lease of the member that makes it. */
export interface ActivePush extends DocumentRef {
  member: string;
  /** A member takes part if it claimed its name no later than this revision. */
  roster: number;
  /** A member is to commit it if its name sorts no later than this. Empty during the dry run. */
  up_to: string;
  /** These are to commit it too, wherever their names sort. */
  first?: string[];
  /** It is only a dry run, and wants each member's diff. */
  wants_diffs?: boolean;
  wave: number;
  waves: number;
  /** Grows whenever the members that have it are to check their health and report. */
  round: number;
  /** The heartbeat. It grows at every write, and so shows that the push goes on. */
  beat: number;
}

export interface DeclaredName {
  digest: string;
  /** In full. */
  name: string;
  is_secret: boolean;
}

export interface PushEffect {
  /** The names whose local change it overwrites, as text. */
  overwrites: string;
  /** A sentence on each hold that keeps something out. */
  holds: string[];
  /** Whether it has work to do even if no value differs: to keep a value for a release, or to end a temporary one. */
  stores: boolean;
}

/** The digest is that of the whole masked diff, of which the rest may be only a part. */
export type MemberDiff = Omit<GroupDiff, 'members' | 'here'> & { digest: string };

/** How far a member has got with one push. */
export interface MemberProgress {
  id: string;
  step: 'checked' | 'trying' | 'failed' | 'ended';
  /** The last round at which it was healthy. */
  round: number;
  /** Whether its dry run found anything to change. */
  differs: boolean;
  /** The first release gives none, and does not know `first` either. */
  effect?: PushEffect;
  diff?: MemberDiff | undefined;
  declares?: DeclaredName[] | undefined;
  error?: string | undefined;
  /** The checks that failed before the push, as text. */
  sick?: string;
  /** Why it is not as it was, after going back. */
  undo_error?: string;
}

export interface MemberReport {
  state: Exclude<MemberState, 'away'>;
  version: number;
  error?: string | undefined;
  revert_after_ms: number;
  part?: MemberProgress | undefined;
  /** The kinds of its problems, and whether its checks pass. The first release tells neither. */
  problems?: string[];
  healthy?: boolean | undefined;
  /** Milliseconds since 1970. */
  time: number;
}

interface Kinds {
  document: FleetDocument;
  current: DocumentRef;
  push: ActivePush;
  history: { versions: (DocumentRef & FleetVersion)[] };
  failure: { id: string; time: string; reasons: string[] };
  claim: { machine: string; instance: string };
  report: MemberReport;
}

export type Stored<Kind extends keyof Kinds> = Kinds[Kind];

/** What etcd holds is damaged, or is of a later format. */
export class UnreadableError extends ExecutionError {
  constructor(key: string, why: string, advice: string) {
    super(ProblemCode.FleetUnavailable, `${key} in etcd ${why}. It changes nothing. ${advice}`);
  }
}

function damaged(kind: keyof Kinds, key: string, why: string): UnreadableError {
  // A fleet's name has no slash, and any other part of a key may have been written by anyone.
  const keys = keysOf(key.split('/')[2] ?? '');
  const remove = (one: string): string => `run "etcdctl del ${one}" with the fleet's --endpoints`;
  const anew = `${remove(keys.current)}, and push the whole configuration again. Members keep what they have meanwhile.`;
  const adviceByKind: Partial<Record<keyof Kinds, string>> = {
    document: `If it is the current version's, ${anew}`,
    current: `To go on, ${anew}`,
    report: 'The member writes it anew at the next push.',
  };
  return new UnreadableError(key, why, adviceByKind[kind] ?? `To go on, ${remove(key)}.`);
}

const COUNT = { type: 'integer', minimum: 0, maximum: 2 ** 48 };
const TEXT = { type: 'string' };
const FLAG = { type: 'boolean' };
const ID = { type: 'string', pattern: '^[0-9a-f]{1,64}$' };
const listOf = (items: object): object => ({ type: 'array', items });
const mapOf = (required: object, optional: object = {}): object => ({
  type: 'object',
  required: Object.keys(required),
  properties: { ...required, ...optional },
});
const VERSIONED_VALUES = listOf(mapOf({ name: TEXT, value: {}, version: COUNT }));
const DOCUMENT_REF = { version: COUNT, id: ID, digest: TEXT };
const VERSION = { time: TEXT, who: TEXT, member: TEXT, comment: TEXT, names: listOf(TEXT), count: COUNT };
const STEP = { enum: ['checked', 'trying', 'failed', 'ended'] };
const STATE = { enum: ['in_sync', 'trying', 'drifted', 'refused', 'ahead'] };
const EFFECT = mapOf({ overwrites: TEXT, holds: listOf(TEXT), stores: FLAG });
const FILE_DIFF = mapOf({ name: TEXT, path: TEXT, diff: TEXT }, { note: TEXT });
const DIFF = mapOf(
  { digest: TEXT, changes: listOf(mapOf({ name: TEXT, from: {}, to: {} })), files: listOf(FILE_DIFF) },
  { note: TEXT },
);
const DECLARES = listOf(mapOf({ digest: TEXT, name: TEXT, is_secret: FLAG }));
const PROGRESS = mapOf(
  { id: ID, step: STEP, round: COUNT, differs: FLAG },
  { error: TEXT, sick: TEXT, undo_error: TEXT, effect: EFFECT, diff: DIFF, declares: DECLARES },
);

const SCHEMAS: Record<keyof Kinds, object> = {
  document: mapOf(
    {
      version: COUNT,
      comment: { ...TEXT, maxLength: LONGEST_DOCUMENT_COMMENT },
      records: VERSIONED_VALUES,
      files: VERSIONED_VALUES,
      synced: COUNT,
    },
    { asks: listOf(TEXT) },
  ),
  current: mapOf(DOCUMENT_REF),
  push: mapOf(
    {
      ...DOCUMENT_REF,
      member: TEXT,
      roster: COUNT,
      up_to: TEXT,
      wave: COUNT,
      waves: COUNT,
      round: COUNT,
      beat: COUNT,
    },
    { first: listOf(TEXT) },
  ),
  history: mapOf({ versions: listOf(mapOf({ ...DOCUMENT_REF, ...VERSION })) }),
  failure: mapOf({ id: ID, time: TEXT, reasons: listOf(TEXT) }),
  claim: mapOf({ machine: TEXT, instance: TEXT }),
  report: mapOf(
    { state: STATE, version: COUNT, revert_after_ms: COUNT, time: COUNT },
    { error: TEXT, problems: listOf(TEXT), healthy: FLAG, part: PROGRESS },
  ),
};

// ajv compiles each schema once, and keeps it.
const ajv = once(() => new (lazy.ajv().Ajv)({ meta: false, validateSchema: false }));

export function encode<Kind extends keyof Kinds>(_kind: Kind, value: Kinds[Kind]): string {
  return JSON.stringify({ format: formatOf(value), ...value });
}

/** The format that goes with what a value holds. The value need not be valid. */
function formatOf(value: unknown): number {
  const files = isMap(value) && Array.isArray(value.files) ? value.files : [];
  return files.some((file) => isTemplate(file?.value)) ? FORMAT_WITH_TEMPLATES : FORMAT;
}

/** @throws UnreadableError */
export function decode<Kind extends keyof Kinds>(
  kind: Kind,
  { key, value }: { key: string; value: string },
): Kinds[Kind] {
  let parsed: unknown;
  try {
    parsed = JSON.parse(value);
  } catch {
    throw damaged(kind, key, 'is damaged: it is no JSON');
  }
  const format = isMap(parsed) ? parsed.format : undefined;
  const latest = formatOf(parsed);
  if (typeof format === 'number' && format > latest)
    throw new UnreadableError(key, `has format ${format}, and this sockctl reads up to ${latest}`, 'Upgrade sockctl.');
  if (format !== FORMAT && format !== latest) throw damaged(kind, key, 'is damaged: it names no format');
  const validate: ValidateFunction = ajv().compile(SCHEMAS[kind]);
  if (validate(parsed)) return parsed as Kinds[Kind];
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
