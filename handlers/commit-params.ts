// The params that the methods which make a commit share.
const WEEK_SECONDS = 7 * 24 * 3600;
const YEAR_SECONDS = 366 * 24 * 3600;

export const COMMENT = { type: 'string', maxLength: 1000 } as const;
export const DRY_RUN = { type: 'boolean', description: 'Report and check, but change nothing' } as const;
export const IF_VERSION = { type: 'integer', description: 'Refuse unless this is the current version' } as const;
export const RESTART = { type: 'boolean', description: "Run a program's restart in place of its apply" } as const;
export const OVERWRITE = {
  type: 'boolean',
  description: 'Overwrite an edit made by hand in a file that changes',
} as const;
export const FOR_SECONDS = { type: 'number', exclusiveMinimum: 0, maximum: YEAR_SECONDS } as const;

const TRIAL = { type: 'number', exclusiveMinimum: 0, maximum: WEEK_SECONDS } as const;
export const CONFIRM_WITHIN = { ...TRIAL, description: 'Seconds until it is undone, unless confirmed' } as const;
export const BAKE_SECONDS = {
  ...TRIAL,
  description: 'Seconds for which the health checks judge it, and undo it if it does harm',
} as const;

type CamelCase<Name> = Name extends `${infer Head}_${infer Tail}` ? `${Head}${Capitalize<CamelCase<Tail>>}` : Name;
type Options<Params> = { [Name in keyof Params as CamelCase<Name>]: Params[Name] };

/**
 * Params under the library's names, such as `dryRun` for `dry_run`. Those that ask for nothing are left out, since a
 * leader of an earlier release refuses an option that it does not know, even one that is undefined.
 */
export function optionsOf<Params extends object>(params: Params): Options<Params> {
  const asked = Object.entries(params).filter(([, value]) => value !== undefined && value !== false);
  const camelCase = (name: string): string => name.replace(/_(.)/g, (_, letter) => letter.toUpperCase());
  return Object.fromEntries(asked.map(([name, value]) => [camelCase(name), value])) as Options<Params>;
}
