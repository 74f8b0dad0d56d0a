/*
 * A fetch is one question on its way along a route. All the requests for its key wait for the one
 * fetch (waiting.c); a refresh is a fetch that starts with nobody waiting.
 *
 * Each upstream step of the route has an attempt, which is one exchange with the step's group. The
 * steps are judged in order, and `step` is the one whose turn it is; a later attempt may run ahead
 * on a hint from rule.cache, but its result waits for its turn. An attempt that fails, or whose
 * answer fails the step's address test (intake.c), passes the turn on. The first accepted answer
 * goes through the route's stages (stage.c), and is then stored and sent (finish.c).
 *
 * An attempt that is overdue passes the turn on too. If it is the last, or a validating server may
 * yet call the name bogus, the clients get an old answer or SERVFAIL instead, and the fetch
 * lingers, so that a slow answer is there for their next try. A DNSSEC verdict ends the route at
 * once.
 *
 * A fetch keeps the policy under which it began. Workers route each reply again, so nothing that
 * an older policy decided reaches a client.
 */
#include "resolver/fetch.h"

#include "base/assert.h"
#include "store/rdrc.h"

enum {
	/* Lingering fetches may take this part of the room for fetches. */
	LINGERING_SHARE = 4
};

struct fetch *fetch_find(const struct resolver *resolver, struct record_key key,
			 enum fetch_kind kind)
{
	struct hash_cursor seek = hash_index_seek(&resolver->joinable, key.question_hash);
	size_t compared = offsetof(struct dns_question, name) + key.question->name_size;
	struct fetch *fetch;

	while ((fetch = hash_index_next(&resolver->joinable, &seek)))
		if (fetch->route.id == key.route_id && fetch->kind == kind &&
		    memcmp(&fetch->question, key.question, compared) == 0)
			break;
	return fetch;
}

void fetch_make_joinable(struct fetch *fetch)
{
	DEBUG_ASSERT(!fetch_find(fetch->resolver, fetch_key(fetch), fetch->kind));
	hash_index_insert(&fetch->resolver->joinable, fetch->question_hash, fetch);
	fetch->is_joinable = true;
}

static void disown(struct fetch *fetch)
{
	if (fetch->is_joinable)
		hash_index_remove(&fetch->resolver->joinable, fetch->question_hash, fetch);
	fetch->is_joinable = false;
}

static void cancel_attempt(struct attempt *attempt)
{
	struct exchanger *exchanger = attempt->fetch->resolver->exchanger;

	if (attempt->state != ATTEMPT_RUNNING)
		return;
	exchanger->cancel(exchanger, &attempt->exchange);
	attempt->state = ATTEMPT_DONE;
}

static void leave_upstreams(struct fetch *fetch)
{
	for (unsigned i = 0; i < fetch->route.step_count; i++)
		cancel_attempt(&fetch->attempts[i]);
	zones_forget(fetch);
	fetch->resolver->lingering_count -= fetch->is_lingering;
	fetch->is_lingering = false;
}

void fetch_free(struct fetch *fetch)
{
	ASSERT(list_is_empty(&fetch->waiting));
	leave_upstreams(fetch);
	for (unsigned i = 0; i < fetch->route.step_count; i++)
		free(fetch->attempts[i].answer);
	if (fetch->staging)
		stages_free(fetch->staging);
	disown(fetch);
	list_remove(&fetch->link);
	fetch->resolver->fetch_count--;
	if (fetch->policy == fetch->resolver->policy)
		fetch->resolver->policy_borrowers--;
	else
		policy_release(fetch->policy);
	free(fetch);
}

static bool is_on_record(const struct fetch *fetch, const struct route_step *step)
{
	return step->accept &&
	       rdrc_rejected(fetch->resolver->rdrc, step->group->name, step->accept_id,
			     &fetch->question, fetch->resolver->now_ms);
}

/* The name may get addresses at any time, so this lasts no longer than the denial may be cached. */
static void note_empty_answer(const struct fetch *fetch, const struct route_step *step,
			      const struct dns_answer *answer, uint32_t ttl)
{
	ttl = MIN(ttl, MIN(fetch->route.negative_ttl_max, fetch->route.ttl_max));
	if (ttl > 0 && (answer->rcode == DNS_NOERROR || answer->rcode == DNS_NXDOMAIN))
		rdrc_record_briefly(fetch->resolver->rdrc, step->group->name, step->accept_id,
				    &fetch->question, fetch->resolver->now_ms, ttl * 1000ULL);
}

static void note_rejection(struct fetch *fetch, const struct route_step *step,
			   const struct dns_answer *answer, uint32_t ttl)
{
	struct resolver *resolver = fetch->resolver;
	struct ip any;

	fetch->met_failure |= !answer;
	/* Only addresses can fail an address test. */
	if (!answer || !dns_answer_addresses_and_hints(answer, &any, 1)) {
		fetch->only_rejection = false;
		if (answer && step->accept && resolver->config->rdrc.keeps_empty)
			note_empty_answer(fetch, step, answer, ttl);
		return;
	}
	counter_inc(&resolver->counters.answers_rejected);
	rdrc_record(resolver->rdrc, step->group->name, step->accept_id, &fetch->question,
		    resolver->now_ms);
}

static bool accept_attempt(const struct fetch *fetch, struct accepted_answer *accepted)
{
	const struct attempt *attempt = &fetch->attempts[fetch->step];
	struct intake intake = fetch_intake(fetch);

	return intake_accept(&intake, &fetch->route.steps[fetch->step], attempt->answer,
			     attempt->ttl, accepted);
}

/* Gives the waiting requests an answer that is not the fetch's last. It passes the stages too. */
static void reply_through_stages(struct fetch *fetch, struct accepted_answer accepted)
{
	struct fetch *early = fetch_new(fetch->resolver, fetch->policy, fetch->kind,
					fetch_key(fetch), fetch->view, &fetch->route);

	early->met_verdict = fetch->met_verdict || fetch->attempts[fetch->step].awaits_validating;
	early->extended_error = fetch->extended_error;
	for (struct request *request; (request = waiting_take(fetch));)
		waiting_add(early, request, false);
	stages_start(early, accepted, SOURCE_UPSTREAM);
}

static bool can_add_fetch(const struct resolver *resolver)
{
	return resolver->fetch_count < resolver->fetch_capacity;
}

void fetch_reply_provisionally(struct fetch *fetch)
{
	struct resolver *resolver = fetch->resolver;
	struct accepted_answer accepted;

	if (fetch->staging || list_is_empty(&fetch->waiting) || !accept_attempt(fetch, &accepted))
		return;
	/* A short TTL brings the clients back for the final answer. */
	accepted.ttl = MIN(accepted.ttl, MAX(resolver->config->cache.expired_reply_ttl, 2U));
	if (!fetch->route.stages)
		waiting_reply_to_all(fetch, resolution_unstored(resolver, accepted.ttl),
				     accepted.answer);
	else if (can_add_fetch(resolver))
		reply_through_stages(fetch, accepted);
}

static void start_attempt(struct attempt *attempt)
{
	struct resolver *resolver = attempt->fetch->resolver;

	attempt->state = ATTEMPT_RUNNING;
	attempt->started_ms = resolver->now_ms;
	attempt->exchange.sparing = attempt->fetch->ticket.is_sparing;
	if (resolver->exchanger->start(resolver->exchanger, &attempt->exchange) < 0) {
		attempt->state = ATTEMPT_DONE;
		attempt->failure = EXCHANGE_UNREACHABLE;
	}
}

static void take_answer(struct fetch *fetch, struct accepted_answer accepted)
{
	struct resolver *resolver = fetch->resolver;

	if (fetch->route.rule_id && fetch->policy == resolver->policy)
		rule_cache_note(&resolver->rule_cache, fetch->route.rule_id, accepted.step->group,
				resolver->now_ms);
	counter_add(&resolver->counters.late_answers, fetch->is_lingering);
	zones_note_outcome(fetch, accepted.answer->rcode == DNS_NXDOMAIN ? FETCH_NXDOMAIN
									 : FETCH_ANSWERED);
	leave_upstreams(fetch);
	if (fetch->route.stages)
		stages_start(fetch, accepted, SOURCE_UPSTREAM);
	else
		finish_with_answer(fetch, accepted.answer, accepted.ttl, !accepted.step->no_cache);
}

static enum fetch_outcome outcome_of(const struct attempt *attempt)
{
	switch (attempt->failure) {
	case EXCHANGE_UNREACHABLE:
		return FETCH_UNREACHABLE;
	case EXCHANGE_TIMEOUT:
		return FETCH_SILENT;
	case EXCHANGE_REFUSED:
	case EXCHANGE_SERVFAIL:
		return FETCH_FAILED;
	default:
		return FETCH_ANSWERED;
	}
}

static struct accepted_answer no_answer(void)
{
	return (struct accepted_answer){ .answer = dns_answer_empty(DNS_SERVFAIL) };
}

/* An empty answer from a server that does not recurse stands only if there is nothing better. */
static bool take_doubtful(struct fetch *fetch)
{
	struct intake intake = fetch_intake(fetch);
	struct accepted_answer accepted;

	for (unsigned i = 0; i <= fetch->step; i++) {
		const struct attempt *attempt = &fetch->attempts[i];

		if (attempt->is_doubtful && !finish_has_fallback(fetch) &&
		    intake_accept(&intake, &fetch->route.steps[i], attempt->answer, attempt->ttl,
				  &accepted)) {
			take_answer(fetch, accepted);
			return true;
		}
	}
	return false;
}

static void take_failure(struct fetch *fetch, const struct attempt *last)
{
	if (!fetch->met_verdict && take_doubtful(fetch))
		return;
	zones_note_outcome(fetch, outcome_of(last));
	leave_upstreams(fetch);
	if (fetch->route.stages && !finish_has_fallback(fetch))
		stages_start(fetch, no_answer(), SOURCE_UPSTREAM);
	else
		finish_with_failure(fetch);
}

static void take_local_step(struct fetch *fetch)
{
	zones_note_outcome(fetch, outcome_of(&fetch->attempts[fetch->step - 1]));
	leave_upstreams(fetch);
	finish_with_local_step(fetch);
}

bool fetch_end_lingering(struct resolver *resolver)
{
	if (list_is_empty(&resolver->lingering))
		return false;
	finish_turned_away(CONTAINER_OF(resolver->lingering.next, struct fetch, by_age), false);
	return true;
}

/* Answers the clients as if the fetch had failed, and lets it go on. */
static void linger(struct fetch *fetch)
{
	struct resolver *resolver = fetch->resolver;

	if (fetch->is_lingering)
		return;
	if (fetch->route.stages && fetch->waiting_count > 0 && can_add_fetch(resolver) &&
	    !finish_has_fallback(fetch))
		reply_through_stages(fetch, no_answer());
	finish_note_overdue(fetch);
	if (resolver->lingering_count >= resolver->fetch_capacity / LINGERING_SHARE)
		fetch_end_lingering(resolver);
	fetch->is_lingering = true;
	resolver->lingering_count++;
	list_remove(&fetch->by_age);
	list_append(&resolver->lingering, &fetch->by_age);
}

/* Keeps what the steps that are left, and the clients, must know of an attempt without answer. */
static void note_failure(struct fetch *fetch, const struct attempt *attempt)
{
	fetch->from_validating |= attempt->is_from_validating;
	fetch->met_verdict |= attempt->is_from_validating || attempt->is_final;
	fetch->backs_off |= attempt->failure != EXCHANGE_UNREACHABLE;
	if (attempt->extended_error &&
	    (attempt->is_final || fetch->extended_error == DNS_EDE_NO_REACHABLE_AUTHORITY))
		fetch->extended_error = attempt->extended_error;
	for (unsigned i = fetch->step + 1U;
	     attempt->is_from_validating && i < fetch->route.step_count; i++) {
		struct attempt *later = &fetch->attempts[i];

		/* One that ran ahead may have asked a server that does not validate. */
		cancel_attempt(later);
		free(later->answer);
		*later = (struct attempt){ .exchange = later->exchange, .fetch = fetch };
		later->exchange.validating_only = true;
	}
}

/* Goes along the route as far as the results so far allow. May free the fetch. */
static void advance(struct fetch *fetch)
{
	for (;; fetch->step++) {
		const struct route_step *step = &fetch->route.steps[fetch->step];
		struct attempt *attempt = &fetch->attempts[fetch->step];
		bool is_last = fetch->step + 1 == fetch->route.step_count;
		struct accepted_answer accepted;

		if (step->kind != STEP_UPSTREAM) {
			if (fetch->met_verdict)
				take_failure(fetch, attempt - 1);
			else
				take_local_step(fetch);
			return;
		}
		if (attempt->state == ATTEMPT_IDLE && !is_last && is_on_record(fetch, step)) {
			counter_inc(&fetch->resolver->counters.rdrc_hits);
			continue;
		}
		if (attempt->state == ATTEMPT_IDLE)
			start_attempt(attempt);
		if (attempt->state == ATTEMPT_RUNNING && attempt->is_overdue && !is_last &&
		    !attempt->awaits_validating) {
			cancel_attempt(attempt);
			attempt->failure = EXCHANGE_TIMEOUT;
		} else if (attempt->state == ATTEMPT_RUNNING) {
			if (attempt->is_overdue)
				linger(fetch);
			else
				fetch_reply_provisionally(fetch);
			return;
		}
		if (!attempt->is_doubtful && accept_attempt(fetch, &accepted)) {
			take_answer(fetch, accepted);
			return;
		}
		if (!attempt->answer)
			note_failure(fetch, attempt);
		if (is_last || attempt->is_final) {
			take_failure(fetch, attempt);
			return;
		}
		note_rejection(fetch, step, attempt->is_doubtful ? NULL : attempt->answer,
			       attempt->ttl);
	}
}

static void on_overdue(struct exchange *exchange, bool awaits_validating)
{
	struct attempt *attempt = CONTAINER_OF(exchange, struct attempt, exchange);

	resolver_read_clock(attempt->fetch->resolver);
	attempt->is_overdue = true;
	attempt->awaits_validating = awaits_validating;
	advance(attempt->fetch);
}

static void on_result(struct exchange *exchange, const struct exchange_result *result)
{
	struct attempt *attempt = CONTAINER_OF(exchange, struct attempt, exchange);
	struct resolver *resolver = attempt->fetch->resolver;
	const struct dns_answer *answer = result->answer;

	resolver_read_clock(resolver);
	if (!attempt->answer && (answer || result->failure > EXCHANGE_TIMEOUT))
		zones_note_reply(resolver, exchange->group->id, attempt->started_ms);
	/* The name is too long for a DNAME (RFC 6672), which no other server would change. */
	if (!answer && result->rcode == DNS_YXDOMAIN)
		answer = dns_answer_empty(DNS_YXDOMAIN);
	free(attempt->answer);
	attempt->extended_error =
		result->extended_error <= UINT8_MAX ? (uint8_t)result->extended_error : 0;
	attempt->answer = answer ? dns_answer_with_reason(answer, attempt->extended_error) : NULL;
	attempt->ttl = result->answer ? result->ttl : 0;
	attempt->failure = result->failure;
	attempt->is_overdue = false;
	attempt->is_doubtful = result->doubtful;
	attempt->is_final = result->final;
	attempt->is_from_validating = result->from_validating;
	if (!result->provisional)
		attempt->state = ATTEMPT_DONE;
	advance(attempt->fetch);
}

static const struct dns_answer *screen(struct exchange *exchange,
				       const struct config_server *server,
				       const struct dns_answer *answer)
{
	const struct fetch *fetch = CONTAINER_OF(exchange, struct attempt, exchange)->fetch;

	return policy_screen(fetch->policy, &fetch->route, fetch->resolver->builder, server,
			     &fetch->question, answer);
}

static bool prefetch(const void *first_exchange, unsigned depth)
{
	const struct fetch *fetch = CONTAINER_OF(first_exchange, struct fetch, attempts);

	if (depth == 0) {
		prefetch_span(fetch, fetch->route.steps + 1);
		prefetch_span(&fetch->question, fetch->question.name + DNS_NAME_BLOCK);
		prefetch_span(fetch->attempts, fetch->attempts + 1);
		return true;
	}

	const struct request *request = CONTAINER_OF(fetch->waiting.next, struct request, waiting);

	prefetch_span(request, &request->question);
	__builtin_prefetch(hash_index_home(&fetch->resolver->joinable, fetch->question_hash));
	records_prefetch_store(&fetch->resolver->records, fetch->question_hash);
	return false;
}

struct fetch *fetch_new(struct resolver *resolver, const struct policy *policy,
			enum fetch_kind kind, struct record_key key, uint16_t view,
			const struct route *route)
{
	struct fetch *fetch = xmalloc(sizeof(*fetch) + route->step_count * sizeof(struct attempt));

	ASSERT(resolver->fetch_count < resolver->fetch_capacity);
	memset(fetch, 0, offsetof(struct fetch, route));
	fetch->resolver = resolver;
	fetch->policy = policy;
	fetch->kind = kind;
	fetch->question_hash = key.question_hash;
	fetch->view = view;
	fetch->only_rejection = true;
	fetch->extended_error = DNS_EDE_NO_REACHABLE_AUTHORITY;
	fetch->started_ms = resolver->now_ms;
	route_assign(&fetch->route, route);
	dns_question_assign(&fetch->question, key.question);
	for (unsigned i = 0; i < route->step_count; i++)
		fetch->attempts[i] = (struct attempt){
			.exchange = { .question = &fetch->question,
				      .group = route->steps[i].group,
				      .speed_check = route->speed_check,
				      .screen = route->filter_addresses ? screen : NULL,
				      .finish = on_result,
				      .overdue = on_overdue,
				      .prefetch = i == 0 ? prefetch : NULL },
			.fetch = fetch,
		};
	if (policy == resolver->policy)
		resolver->policy_borrowers++;
	else
		policy_retain(policy);
	list_init(&fetch->waiting);
	list_init(&fetch->by_age);
	list_append(&resolver->fetches, &fetch->link);
	resolver->fetch_count++;
	return fetch;
}

/* Asks the group that rule.cache expects to win without waiting for the steps before it. */
static void follow_hint(struct fetch *fetch)
{
	struct resolver *resolver = fetch->resolver;
	const struct route *route = &fetch->route;

	if (route->step_count == 1 || !route->rule_id)
		return;

	const struct config_group *hint = rule_cache_find(&resolver->rule_cache, route->rule_id);

	for (unsigned i = 0; hint && i < route->step_count; i++) {
		const struct route_step *step = &route->steps[i];

		if (step->kind != STEP_UPSTREAM || step->group != hint || is_on_record(fetch, step))
			continue;
		if (i > 0) {
			start_attempt(&fetch->attempts[i]);
			counter_inc(&resolver->counters.rule_cache_hits);
		}
		return;
	}
}

void fetch_start(struct fetch *fetch)
{
	follow_hint(fetch);
	advance(fetch);
}

void fetch_check_path(const struct fetch *like)
{
	struct route route = { .steps = { { STEP_UPSTREAM, .group = like->route.steps[0].group } },
			       .step_count = 1 };
	struct dns_question root;

	dns_question_init(&root, (const uint8_t *)"", DNS_TYPE_NS, 0);
	if (can_add_fetch(like->resolver))
		fetch_start(fetch_new(like->resolver, like->policy, FETCH_UNCACHED,
				      record_key_of(&root, 0), like->view, &route));
}

enum refresh_result fetch_refresh(struct resolver *resolver, struct record *record)
{
	struct dns_question question;
	struct record_key key = record_key(record, &question);
	struct route route;

	if (fetch_find(resolver, key, FETCH_CACHED))
		return REFRESH_UNDER_WAY;
	if (!can_add_fetch(resolver))
		return REFRESH_BUSY;
	/* Views are numbered afresh by each policy, and a record from a file has none. */
	if (!policy_find_route(resolver->policy, resolver->scratch, &record->view, &question,
			       record->route_id, &route))
		return REFRESH_UNROUTED;

	struct fetch *fetch =
		fetch_new(resolver, resolver->policy, FETCH_CACHED, key, record->view, &route);

	fetch_make_joinable(fetch);
	fetch_start(fetch);
	return REFRESH_STARTED;
}

void fetch_disown(struct resolver *resolver, name_filter *chosen, const void *context)
{
	LIST_EACH(node, &resolver->fetches) {
		struct fetch *fetch = CONTAINER_OF(node, struct fetch, link);

		if (chosen(context, fetch->question.name))
			disown(fetch);
	}
}

void fetch_cancel_all(struct resolver *resolver)
{
	LIST_EACH(node, &resolver->fetches) {
		struct fetch *fetch = CONTAINER_OF(node, struct fetch, link);

		for (struct request *request; (request = waiting_take(fetch));)
			message_free(request);
		fetch_free(fetch);
	}
}
