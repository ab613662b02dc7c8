// The parts of OpenRPC that `rpc.discover` writes and that dialects and the CLI read.
import type { Access, Need } from './roles.js';

/** A JSON Schema, as far as we look into one. */
export interface Schema {
  type?: string | readonly string[];
  description?: string;
  properties?: Readonly<Record<string, Schema>>;
  required?: readonly string[];
  items?: Schema;
  enum?: readonly unknown[];
  default?: unknown;
  writeOnly?: boolean;
  [keyword: string]: unknown;
}

export type OpenRpcMethod = {
  name: string;
  description: string;
  paramStructure: 'by-name' | 'by-position' | 'either';
  params: { name: string; required: boolean; schema: Schema }[];
  result: { name: string; schema: Schema };
  /** The whole schema of `params`, which a list of single params cannot always express. */
  'x-params'?: Schema | undefined;
  'x-access': Access;
  /** What an `rpc.` method asks of its caller, where that is less than read access. */
  'x-need'?: Need | undefined;
  'x-thread'?: 'any' | undefined;
  'x-job': boolean;
  'x-provider': string;
};

export type OpenRpcDocument = {
  openrpc: string;
  info: { title: string; version: string };
  methods: OpenRpcMethod[];
  /** The schemas that hold a `$ref`, which all point into here. */
  components?: { schemas: Record<string, Schema> };
};
