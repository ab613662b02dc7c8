// TrueNAS: JSON-RPC over WebSocket, with positional params and with jobs told as events.
import { type Event, failed, isOutcome, type Job, jobEnding, type Outcome, succeeded } from '../../protocol/call.js';
import { type ErrorObject, errorObject, RPCErrorCode } from '../../protocol/errors.js';
import { isMap, textFrom } from '../../support/values.js';
import { ask, type Conversation, type Dialect, type Frame, type Link, parseOrError, type Respond } from '../dialect.js';
import { errorText, notificationText, parseStrictly, replyText, typedId } from '../json-rpc.js';
import { loginFor, loginOutcome } from './login.js';
import { errorData, jobFields, TOO_MANY_CALLS, toError } from './shapes.js';

const MOST_CALLS = 20;
const MOST_SUBSCRIPTIONS = 1000;
const JOBS = 'core.get_jobs';

interface RequestId {
  value: unknown;
  json: string | undefined;
}

export const truenas: Dialect = (link) => new TrueNasConversation(link);

class TrueNasConversation implements Conversation {
  /** Each subscription's collection, by its id. */
  readonly #subscriptions = new Map<string, string>();
  /** The jobs that this connection started, which it follows by their calls and not by events. */
  readonly #ownJobs = new Set<number>();
  #lastSubscription = 0;
  #legacyJobs = true;
  #calls = 0;

  constructor(private readonly link: Link) {
    link.keep();
  }

  receive(frame: Frame): void {
    const parsed = parseOrError(() => parseStrictly(frame, this.link.limits));
    if ('code' in parsed) {
      this.#fail(parsed);
      return;
    }
    const request = isMap(parsed.message) ? parsed.message : {};
    const { jsonrpc, id: given, method, params = [] } = request;
    const id = typedId(given, parsed.ids?.[0]);
    if (jsonrpc !== '2.0' || typeof method !== 'string' || !Array.isArray(params)) {
      const reason = 'A request is one object with jsonrpc "2.0", a method and a list of params. There are no batches.';
      this.#fail(errorObject(RPCErrorCode.INVALID_REQUEST, reason), id);
    } else if (this.#calls >= MOST_CALLS) {
      const message = `Maximum number of concurrent calls (${MOST_CALLS}) has exceeded`;
      if (id !== undefined) this.#fail({ code: TOO_MANY_CALLS, message }, id);
    } else {
      this.#calls++;
      this.#serve(method, params, { value: given, json: id }, (outcome) => {
        this.#calls--;
        if (id !== undefined) this.link.send(replyText(outcome, id, (error) => toError(error, this.#hasRole)));
      });
    }
  }

  refuse(error: ErrorObject): void {
    for (const collection of new Set(this.#subscriptions.values())) {
      const params = JSON.stringify({ collection, error: errorData(error, this.#hasRole) });
      this.link.send(notificationText('notify_unsubscribed', params));
    }
    this.#fail(error);
  }

  event({ topic, sequence, json }: Event): void {
    if (topic !== 'jobs') {
      if (this.#follows(topic)) this.#update('changed', topic, sequence, json);
      return;
    }
    const job = JSON.parse(json) as Job;
    if (!this.#ownJobs.has(job.id)) this.#tellJob(job.state === 'waiting' ? 'added' : 'changed', job);
  }

  get #hasRole(): boolean {
    return !this.link.isUnauthenticated;
  }

  #serve(method: string, params: unknown[], id: RequestId, respond: Respond): void {
    const login = loginFor(method, params);
    const [first] = params;
    if (login && 'kind' in login) respond(login);
    else if (login) {
      this.#ask('rpc.login', login.credentials, (outcome) => respond(loginOutcome(login, outcome)));
    } else if (method === 'core.ping') respond(succeeded('pong'));
    else if (method === 'core.set_options') respond(this.#setOptions(first));
    else if (method === 'core.subscribe') this.#subscribe(first, respond);
    else if (method === 'core.unsubscribe') this.#unsubscribe(first, respond);
    else if (method === 'core.job_abort') this.#abort(first, respond);
    else if (method === JOBS) this.#listJobs(first, respond);
    else this.#forward(method, params, id, respond);
  }

  #setOptions(options: unknown): Outcome {
    if (isMap(options) && typeof options.legacy_jobs === 'boolean') this.#legacyJobs = options.legacy_jobs;
    return succeeded({ legacy_jobs: this.#legacyJobs, private_methods: false, py_exceptions: false });
  }

  #subscribe(collection: unknown, respond: Respond): void {
    if (typeof collection !== 'string' || this.#subscriptions.size >= MOST_SUBSCRIPTIONS) {
      const reason = `params[0] must name a collection, and a connection has at most ${MOST_SUBSCRIPTIONS} subscriptions.`;
      respond(failed(errorObject(RPCErrorCode.INVALID_PARAMS, reason)));
      return;
    }
    this.#ask('rpc.subscribe', { topics: [topicOf(collection)] }, (outcome) => {
      // The client subscribes to jobs ahead of every call, and any caller may follow the jobs that it starts.
      if (outcome.kind === 'error' && !(collection === JOBS && this.#hasRole)) return respond(outcome);
      const id = `sub-${++this.#lastSubscription}`;
      this.#subscriptions.set(id, collection);
      respond(succeeded(id));
    });
  }

  #unsubscribe(id: unknown, respond: Respond): void {
    const collection = this.#subscriptions.get(id as string);
    this.#subscriptions.delete(id as string);
    if (collection === undefined || [...this.#subscriptions.values()].includes(collection)) respond(succeeded(null));
    else this.#ask('rpc.unsubscribe', { topics: [topicOf(collection)] }, () => respond(succeeded(null)));
  }

  #abort(job: unknown, respond: Respond): void {
    this.#ask('rpc.cancel', { job }, (outcome) => respond(outcome.kind === 'error' ? outcome : succeeded(null)));
  }

  #listJobs(filters: unknown, respond: Respond): void {
    const tests: unknown[] = Array.isArray(filters) ? filters : [];
    if (
      !tests.every(
        (test): test is [string, '=', unknown] => Array.isArray(test) && typeof test[0] === 'string' && test[1] === '=',
      )
    ) {
      respond(failed(errorObject(RPCErrorCode.INVALID_PARAMS, 'params[0] takes only filters like ["id", "=", 7].')));
      return;
    }
    this.#ask('rpc.jobs', {}, (outcome) => {
      if (outcome.kind === 'error') return respond(outcome);
      const jobs = (JSON.parse(outcome.json).jobs as Job[]).map((job) => jobFields(job));
      respond(succeeded(jobs.filter((job) => tests.every(([field, , value]) => job[field] === value))));
    });
  }

  #forward(method: string, params: unknown[], id: RequestId, respond: Respond): void {
    const legacy = this.#legacyJobs;
    let job: Job | undefined;
    this.link.call({ method, params, id: textFrom(id.value), loose: true }, (update) => {
      if (!isOutcome(update)) {
        job = update.job;
        this.#ownJobs.add(job.id);
        // A legacy client takes the reply for the job's id, and a newer one takes it for the job's result.
        if (legacy && update.kind === 'accepted') respond(succeeded(job.id));
        this.#tellJob(update.kind === 'accepted' ? 'added' : 'changed', job, id.json);
        return;
      }
      if (job) {
        this.#tellJob('changed', { ...job, ...jobEnding(update) }, id.json);
        this.#ownJobs.delete(job.id);
      }
      if (!job || !legacy) respond(update);
    });
  }

  #ask(method: string, params: object, respond: Respond): void {
    ask(this.link, { method, params, id: method }, respond);
  }

  #follows(collection: string): boolean {
    return [...this.#subscriptions.values()].some((name) => name === collection || name === '*');
  }

  #tellJob(msg: string, job: Job, messageId = ''): void {
    if (!this.#follows(JOBS)) return;
    // The request's id is put in as text, so that it stays as it was written.
    const fields = JSON.stringify(jobFields(job)).replace('"message_ids":[', (opening) => opening + messageId);
    this.#update(msg, JOBS, job.id, fields);
  }

  #update(msg: string, collection: string, id: number, fieldsJson: string): void {
    const head = JSON.stringify({ msg, collection, id }).slice(0, -1);
    this.link.send(notificationText('collection_update', `${head},"fields":${fieldsJson}}`));
  }

  #fail(error: ErrorObject, id = 'null'): void {
    this.link.send(errorText(toError(error, this.#hasRole), id));
  }
}

function topicOf(collection: string): string {
  return collection === JOBS ? 'jobs' : collection;
}
