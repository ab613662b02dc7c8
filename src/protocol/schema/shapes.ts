// The schemas of the types that several methods' results hold, or that the client exports by name.
import type { Role } from '../roles.js';
import {
  anyOf,
  anything,
  choice,
  flag,
  integer,
  list,
  object,
  objects,
  type Static,
  text,
  texts,
  typed,
} from './builders.js';

export const WHO = object({
  name: text,
  'uid?': integer,
  'gid?': integer,
  'pid?': integer,
  'address?': text,
  'claimed?': text,
});
export const ROLE = typed<Role>(anyOf(choice('read', 'write'), texts));

const SUBTASK = {
  config_token: text,
  status: choice('in_progress', 'success', 'fail'),
  description: text,
  config_key: text,
  filename: text,
  meta: object({ created_time_ms: text, last_updated_time_ms: text, main_task: flag }),
  logs: objects({ level: text, text }),
  sub_tasks: list(anything),
};
export type ReloadTask = {
  [Key in keyof typeof SUBTASK]: Key extends 'sub_tasks' ? ReloadTask[] : Static<(typeof SUBTASK)[Key]>;
};
export const RELOAD_TASK = typed<ReloadTask>(object({ ...SUBTASK, sub_tasks: objects(SUBTASK) }));
