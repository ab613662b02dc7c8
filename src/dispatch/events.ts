import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import { type Access, matchesName } from '../protocol/roles.js';
import { integer, object, only, texts } from '../protocol/schema/builders.js';
import { protocolMethod } from './declare.js';
import type { Registry } from './registry.js';
import type { Session } from './session.js';

const MOST_TOPICS = 1000;
const TOPICS = {
  type: 'array',
  maxItems: MOST_TOPICS,
  items: { type: 'string', minLength: 1, maxLength: 200 },
} as const;

/** What a subscriber must be allowed, as if it were a method, to see an event. */
export interface EventAccess {
  name: string;
  access: Access;
}

/** Numbers events, and hands each to the sessions that want it and may see it. */
export class Events {
  readonly #subscribers = new Map<Session, Set<string>>();
  #sequence = 0;

  publish(topic: string, data: unknown, required: EventAccess = { name: `event.${topic}`, access: 'read' }): void {
    const sequence = ++this.#sequence;
    let json: string | undefined;
    for (const [session, patterns] of this.#subscribers) {
      if (![...patterns].some((pattern) => matchesName(pattern, topic)) || !session.may(required.name, required.access))
        continue;
      json ??= JSON.stringify(data) ?? 'null';
      session.onEvent({ sequence, topic, json });
    }
  }

  forget(session: Session): void {
    this.#subscribers.delete(session);
  }

  register(registry: Registry) {
    return registry.addProtocol({
      'rpc.subscribe': protocolMethod(
        {
          description: 'Send this connection the events of some topics, or of all. A * in a topic stands for any text.',
          params: only({ topics: TOPICS }),
          need: 'read',
          result: object({ topics: texts, sequence: integer }),
        },
        ({ topics = [] }, { session }) => {
          const patterns = new Set([
            ...(this.#subscribers.get(session) ?? []),
            ...(topics.length > 0 ? topics : ['*']),
          ]);
          if (patterns.size > MOST_TOPICS) {
            throw new ExecutionError(ProblemCode.Busy, `A connection may subscribe to ${MOST_TOPICS} topics at most.`);
          }
          if (!session.isClosed) this.#subscribers.set(session, patterns);
          return { topics: [...patterns], sequence: this.#sequence };
        },
      ),

      'rpc.unsubscribe': protocolMethod(
        {
          description: 'Stop the events of some topics, or of all',
          params: only({ topics: TOPICS }),
          need: 'none',
          result: object({ topics: texts }),
        },
        ({ topics }, { session }) => {
          const patterns = this.#subscribers.get(session) ?? new Set<string>();
          for (const topic of topics ?? [...patterns]) patterns.delete(topic);
          if (patterns.size === 0) this.forget(session);
          return { topics: [...patterns] };
        },
      ),
    });
  }
}
