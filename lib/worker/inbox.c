#include "base/prefetch.h"
#include "worker/internal.h"

/*
 * Messages can wait, but a device's ring overflows. So a poll does less the more queries came since
 * the last. Efforts are counted in late replies.
 */
enum {
	EFFORT_WHEN_IDLE = WORKER_BURST,
	EFFORT_LEAST = WORKER_BURST / 4,
	WITHDRAWALS_PER_EFFORT = 4,
	RECEIVE_BURST = 8,
};

static enum disposition count_outcome(struct worker_counters *counters, enum outcome outcome)
{
	switch (outcome) {
	case OUTCOME_HIT:
		counter_inc(&counters->cache_hits);
		return DISPOSITION_HIT;
	case OUTCOME_STALE:
		counter_inc(&counters->cache_stale_hits);
		return DISPOSITION_STALE;
	case OUTCOME_LIMITED:
		counter_inc(&counters->zone_limited);
		return DISPOSITION_MISS;
	case OUTCOME_POOL:
		counter_inc(&counters->local_answers);
		return DISPOSITION_LOCAL;
	default:
		counter_inc(&counters->cache_misses);
		return DISPOSITION_MISS;
	}
}

static void count_wait(struct worker_counters *counters, uint32_t waited_ms)
{
	int bucket = waited_ms <= 1 ? 0 : 32 - __builtin_clz(waited_ms - 1);

	counter_inc(&counters->waits[MIN(bucket, WORKER_WAIT_BUCKETS - 1)]);
	counter_add(&counters->waited_ms, waited_ms);
}

/* Adds one more answer to what the query has met so far. */
static struct detour detour_with(const struct worker *worker, const struct pending *pending)
{
	const struct resolution *resolution = &pending->request.resolution;
	const struct detour *before = &pending->detour;
	bool is_stale = resolution->outcome == OUTCOME_STALE;
	struct detour sum = { .ttl = is_stale ? worker->settings.stale_ttl : resolution->ttl,
			      .expires = resolution->expires,
			      .admission = resolution->admission,
			      .outcome = resolution->outcome };

	sum.ttl = MIN(sum.ttl, pending->ttl_max);
	sum.is_redirected = pending->is_redirected || (before->route && before->is_redirected);
	if (is_stale || sum.outcome == OUTCOME_POOL || sum.is_redirected)
		sum.admission = ADMIT_NEVER;
	if (!before->route)
		return sum;
	sum.ttl = MIN(sum.ttl, before->ttl);
	sum.expires = MIN(sum.expires, before->expires);
	sum.admission = MIN(sum.admission, before->admission);
	if (sum.outcome == OUTCOME_HIT)
		sum.outcome = before->outcome;
	return sum;
}

static void take_local_step(struct worker *worker, struct pending *pending,
			    const struct route *route, struct route_step step, uint32_t ttl_max)
{
	if (route->aliases)
		step.ttl = MIN(step.ttl, ttl_max);
	dispatch_local(worker, &pending->packet, &pending->parsed, route, &step);
}

/* Goes on by @p next. Returns false if a copy of the query went to a resolver; it is then freed. */
static bool follow_alias(struct worker *worker, struct pending *pending, const struct route *next)
{
	struct detour detour = detour_with(worker, pending);
	enum step_kind kind = next->steps[0].kind;

	if (kind != STEP_UPSTREAM && kind != STEP_FAKEIP) {
		take_local_step(worker, pending, next, next->steps[0], detour.ttl);
		return true;
	}

	struct pending *onward = xmalloc(sizeof(*onward) + route_size(next));

	*onward = *pending;
	onward->detour = detour;
	onward->detour.route = route_copy(next, onward + 1);
	onward->pool_hold_until = TICK_NEVER;
	onward->packet.fate = PACKET_PENDING;
	message_free(pending);
	dispatch_request(worker, onward, onward->detour.route, kind == STEP_FAKEIP);
	return false;
}

/* The shard keeps a joined answer under the first name, until one of its parts expires. */
static void store_joined(struct worker *worker, const struct parsed_query *parsed,
			 const struct detour *sum, const struct dns_answer *answer)
{
	const struct dns_question *question = &parsed->query.question;
	struct resolution resolution = { .admission = sum->admission,
					 .answer = answer,
					 .ttl = sum->ttl,
					 .expires = sum->expires };

	hits_store(worker,
		   &(struct shard_offer){ parsed->question_hash, parsed->view, question,
					  dispatch_route(worker, parsed->view, question),
					  &resolution, .is_joined = true },
		   answer);
}

/* Returns as follow_alias(). */
static bool reply_with_answer(struct worker *worker, struct pending *pending,
			      const struct route *route)
{
	struct request *request = &pending->request;
	struct resolution *resolution = &request->resolution;
	struct parsed_query *parsed = &pending->parsed;
	struct policy_query query = worker_query(worker, parsed->view, &parsed->query.question);
	struct presented presented = policy_present(&query, route, resolution->answer);

	if (UNLIKELY(presented.next))
		return follow_alias(worker, pending, presented.next);
	if (resolution->outcome == OUTCOME_POOL) {
		resolution->expires = MIN(resolution->expires, pending->pool_hold_until);
		if (resolution->expires <= worker->now)
			resolution->admission = ADMIT_NEVER;
	}

	struct detour sum = detour_with(worker, pending);
	struct dns_reply reply = { .answer = presented.answer, .ttl = sum.ttl };

	if (sum.outcome == OUTCOME_STALE)
		reply.extended_error = DNS_EDE_STALE;
	else if (presented.answer != resolution->answer)
		reply.extended_error = dns_answer_reason(resolution->answer);
	parsed->disposition = count_outcome(&worker->counters, sum.outcome);
	if (UNLIKELY(pending->detour.route))
		store_joined(worker, parsed, &sum, reply.answer);
	else
		hits_store(worker,
			   &(struct shard_offer){ request->question_hash, parsed->view,
						  &request->question, route,
						  .resolution = resolution },
			   reply.answer);
	dispatch_reply(worker, &pending->packet, parsed, reply);
	return true;
}

static bool is_still_wanted(const struct pending *pending, const struct route *route)
{
	const struct request *request = &pending->request;

	if (request->resolution.outcome == OUTCOME_REROUTE)
		return false;
	return route == request->route ||
	       (route->id == request->route_id &&
		dns_name_equal(request->question.name,
			       route->alias ? route->alias : pending->parsed.query.question.name));
}

/* NULL if the overlay has given the query its fate. */
static const struct route *route_again(struct worker *worker, struct pending *pending)
{
	const struct parsed_query *parsed = &pending->parsed;
	struct detour *detour = &pending->detour;
	const struct route *route = detour->route ?: pending->request.route;

	if (pending->generation != worker->generation || !route) {
		detour->route = NULL;
		route = dispatch_route(worker, parsed->view, &parsed->query.question);
	}

	if (UNLIKELY(worker->overlay) && !(detour->route && detour->is_redirected))
		route = overlay_resume(worker, pending, route, is_still_wanted(pending, route));
	if (route != detour->route)
		detour->route = NULL;
	return route;
}

static void resend(struct worker *worker, struct pending *pending, const struct route *route,
		   bool for_pool, uint32_t pool_hold_until)
{
	message_answer_release(pending->request.resolution.answer);
	pending->pool_hold_until = pool_hold_until;
	pending->packet.fate = PACKET_PENDING;
	dispatch_request(worker, pending, route, for_pool);
}

/*
 * If the policy has changed, the query is routed again, so that nothing decided under an older one
 * reaches a client or the shard. Returns false if it went back to a resolver, and is not ours.
 */
static bool answer_pending(struct worker *worker, struct pending *pending)
{
	const struct resolution *resolution = &pending->request.resolution;
	struct parsed_query *parsed = &pending->parsed;
	struct packet *packet = &pending->packet;

	if (pending->generation != worker->generation)
		parsed->view = worker_view(worker, packet);
	if (parsed->view == POLICY_VIEW_REFUSED) {
		dispatch_rejection(worker, packet, parsed);
		return true;
	}
	parsed->view &= ~VIEW_SINGLED_OUT;

	const struct route *route = route_again(worker, pending);

	if (!route || dispatch_at_once(worker, packet, parsed, route))
		return true;

	const struct route_step *last = &route->steps[route->step_count - 1];

	if (!is_still_wanted(pending, route)) {
		resend(worker, pending, route, route->steps[0].kind == STEP_FAKEIP, TICK_NEVER);
		return false;
	}
	if (resolution->outcome == OUTCOME_LOCAL && last->kind == STEP_FAKEIP) {
		resend(worker, pending, route, true, resolution->expires);
		return false;
	}
	if (resolution->outcome != OUTCOME_LOCAL)
		return reply_with_answer(worker, pending, route);
	take_local_step(worker, pending, route, *last, pending->detour.ttl);
	return true;
}

static void complete(struct worker *worker, struct pending *pending)
{
	struct packet *packet = &pending->packet;

	packet->message = worker->reply;
	memcpy(packet->message, pending->head, dns_question_end(&pending->parsed.query.question));
	if (!answer_pending(worker, pending))
		return;

	uint32_t waited_ms = (uint32_t)(MAX(worker->now_ms, pending->asked_ms) - pending->asked_ms);

	count_wait(&worker->counters, waited_ms);
	events_note_late(worker, pending, waited_ms);
	if (packet->fate == PACKET_REPLY)
		worker->source->deliver(worker->source, &pending->origin, packet->message,
					packet->size);
	else
		worker->source->deliver(worker->source, &pending->origin, NULL, 0);
	floods_give_back(worker, pending);
}

/* Returns the effort that it took. */
static unsigned handle(struct worker *worker, struct resolver_port *port, void *message)
{
	const struct withdraw_message *withdrawals = message;
	unsigned effort = 1;

	switch (((struct message *)message)->kind) {
	case MESSAGE_REQUEST:
		complete(worker, message);
		return effort;
	case MESSAGE_UPDATE:
		hits_update(worker, message);
		break;
	case MESSAGE_WITHDRAW:
		shard_withdraw(&worker->shard, withdrawals->question_hashes, withdrawals->count,
			       worker->view_count_max);
		effort += withdrawals->count / WITHDRAWALS_PER_EFFORT;
		break;
	case MESSAGE_BARRIER:
		sem_post(((struct barrier_message *)message)->passed);
		break;
	case MESSAGE_LIMITED_ZONES:
		floods_take_limits(worker, port, message);
		return effort;
	case MESSAGE_HITS:
		break;
	}
	message_free(message);
	return effort;
}

/* A late reply is offered to the shard. */
ALWAYS_INLINE void prefetch_for(const struct worker *worker, const struct message *message)
{
	const struct pending *pending = (const struct pending *)message;

	if (message->kind != MESSAGE_REQUEST)
		return;
	prefetch_span(&pending->origin, pending->route.steps + 1);
	prefetch_span(&pending->parsed, pending->parsed.query.question.name + DNS_NAME_BLOCK);
	prefetch_span(pending->head, pending->head + DNS_NAME_BLOCK);
	__builtin_prefetch(pending->request.resolution.answer);
	shard_prefetch(&worker->shard, pending->request.question_hash, pending->request.view,
		       pending->request.question.bits);
}

static bool receive_from(struct worker *worker, struct resolver_port *port)
{
	/* Each new request pays for a message, so that replies never pile up behind new misses. */
	int credit = port->requests_since_poll;
	bool any = false;

	port->requests_since_poll = 0;
	for (unsigned count = RECEIVE_BURST;
	     count == RECEIVE_BURST && worker->inbox_allowance + credit > 0;) {
		void *messages[RECEIVE_BURST];

		count = channel_receive(port->link.to_worker, messages, RECEIVE_BURST);
		for (unsigned at = 0; at < count; at++) {
			const struct request *request = messages[at];

			prefetch_span(request, request->question.name + DNS_NAME_BLOCK);
		}
		for (unsigned at = 0; at < count; at++)
			prefetch_for(worker, messages[at]);
		for (unsigned at = 0; at < count; at++)
			credit -= (int)handle(worker, port, messages[at]);
		any |= count > 0;
	}
	worker->inbox_allowance =
		MIN(worker->inbox_allowance + credit, MAX(worker->inbox_allowance, 0));
	return any;
}

/* The allowance is for all resolvers together, and they take turns at being first. */
bool inbox_receive(struct worker *worker)
{
	int queries = (int)worker->queries_since_poll;
	unsigned at = worker->first_inbox;
	bool any = false;

	worker->queries_since_poll = 0;
	if (queries == 0)
		worker->inbox_allowance = EFFORT_WHEN_IDLE;
	else
		worker->inbox_allowance = MIN(worker->inbox_allowance, 0) +
					  MAX(EFFORT_WHEN_IDLE - queries, EFFORT_LEAST);
	for (unsigned i = 0; i < worker->resolver_count; i++) {
		bool had_allowance = worker->inbox_allowance > 0;

		any |= receive_from(worker, &worker->resolvers[at]);
		at = at + 1 < worker->resolver_count ? at + 1 : 0;
		if (had_allowance)
			worker->first_inbox = at;
	}
	return any;
}
