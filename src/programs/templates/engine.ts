// Liquid, with taints followed through its filters, its variables and its output.
import type { Context, Emitter, Liquid, Template as Node } from 'liquidjs';
import { lazy, once } from '../../support/lazy.js';
import { followingTaint } from './filters.js';
import { addTaint, splitTaint, type Taint, TaintedText, unbox, worst } from './taint.js';
import { UNIT_FILTERS } from './units.js';
import { isOmittedField } from './values.js';

const RENDER_TIMEOUT_MS = 5000;

interface Print {
  text: string;
  taint: Taint;
  node: Node;
  /** Whether it goes into a capture, and not yet to the file. */
  isCaptured: boolean;
}

/** Hears of each print of tainted text, and gives the taint that the text has afterwards. */
export type PrintHook = (print: Print) => Taint;

type Operator = (...operands: unknown[]) => boolean;

export function createEngine(): Liquid {
  const { Liquid, defaultOperators } = lazy.liquid();
  const operators = Object.entries(defaultOperators as Record<string, Operator>).map(([name, operator]) => [
    name,
    (...operands: unknown[]) => operator(...operands.map(unbox)),
  ]);
  const engine = new Liquid({
    strictVariables: true,
    strictFilters: true,
    lenientIf: true,
    renderLimit: RENDER_TIMEOUT_MS,
    operators: Object.fromEntries(operators),
  });
  for (const [name, filter] of Object.entries({ ...engine.filters, ...UNIT_FILTERS, quote })) {
    engine.registerFilter(name, followingTaint(name, filter));
  }
  // Text from other files could not be checked.
  for (const tag of ['include', 'render', 'layout']) delete engine.tags[tag];

  // Every tag renders its body through this. Only the whole template and a capture come without an emitter.
  const renderNodes = engine.renderer.renderTemplates.bind(engine.renderer);
  engine.renderer.renderTemplates = function* (nodes, context, emitter) {
    const output = (emitter ?? new TaintedOutput((context as TaintContext).onPrint, true)) as TaintedOutput;
    for (const node of nodes) {
      output.node = node;
      yield renderNodes([node], context, output);
      if (context.breakCalled || context.continueCalled) break;
    }
    return emitter ? undefined : addTaint(output.buffer, output.taint);
  };
  return engine;
}

export function renderTainted(engine: Liquid, nodes: Node[], scope: object, onPrint: PrintHook): string {
  const context = new (contextClass())(scope, engine.options, { sync: true }, { liquid: engine });
  context.onPrint = onPrint;
  const output = new TaintedOutput(onPrint, false);
  lazy.liquid().toValueSync(engine.renderer.renderTemplates(nodes, context, output));
  return output.buffer;
}

class TaintedOutput implements Emitter {
  buffer = '';
  taint: Taint | undefined;
  node!: Node;

  constructor(
    private readonly onPrint: PrintHook,
    private readonly isCaptured: boolean,
  ) {}

  write(printed: unknown): void {
    const { value, taint } = splitTaint(printed);
    const text = textOf(value);
    const { node, isCaptured } = this;
    if (taint) this.taint = worst(this.taint, this.onPrint({ text, taint, node, isCaptured }));
    this.buffer += text;
  }
}

type TaintContext = Context & { onPrint: PrintHook };

const contextClass = once(
  () =>
    class extends lazy.liquid().Context {
      onPrint!: PrintHook;
      isAtOmittedField = false;

      /** Liquid's conditions and `default` forgive any missing name, by its error's name. Only an omitted field may be. */
      override *_getFromScope(...args: Parameters<Context['_getFromScope']>): IterableIterator<unknown> {
        try {
          return yield super._getFromScope(...args);
        } catch (error) {
          throw this.isAtOmittedField ? error : Object.assign(error as Error, { name: 'Error' });
        }
      }

      override readProperty(object: object, key: Parameters<Context['readProperty']>[1]): unknown {
        const name = unbox(key) as typeof key;
        this.isAtOmittedField = isOmittedField(object, name);
        if (this.isAtOmittedField) return undefined;
        if (!(object instanceof TaintedText)) return super.readProperty(object, name);
        const { taint } = object;
        const part = super.readProperty(unbox(object) as object, name);
        return addTaint(part, taint.level === 'quoted' ? { ...taint, level: 'free' } : taint);
      }

      /** `where` and its like read an item's properties in a context of their own. */
      override spawn(scope = {}): Context {
        const names = scope instanceof TaintedText && Object.getOwnPropertyNames(unbox(scope));
        const item = names ? Object.fromEntries(names.map((name) => [name, this.readProperty(scope, name)])) : scope;
        return Object.assign(super.spawn(item), { readProperty: this.readProperty, _getFromScope: this._getFromScope });
      }
    },
);

/** As Liquid prints it. */
function textOf(given: unknown): string {
  const value = lazy.liquid().toValue(given);
  return Array.isArray(value) ? value.map(textOf).join('') : String(value ?? '');
}

/** In double quotes, with backslashes, quotes and control characters escaped as in JSON. */
function quote(value: unknown): string {
  return JSON.stringify(String(lazy.liquid().toValue(value) ?? ''));
}
