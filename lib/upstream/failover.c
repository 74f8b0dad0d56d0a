/*
 * Each server of the group is a *target*, which is unasked, awaited or finished. The best one is
 * asked first. An error brings in the next at once; silence *widens* the search after the server's
 * patience, to one more, then two, then four. Every query stays open, and the first answer wins.
 *
 * Two kinds of server are held back, because their answers may differ in ways that the operator
 * cares about: see may_ask(). Every event ends in advance(), which does whatever is due.
 */
#include "upstream/failover.h"

#include "base/assert.h"

enum {
	SENDS_MAX = 6, /**< To each server. The pause doubles from the third on. */
	STEADY_SENDS = 3,
	WIDEN_MAX_MS = 700, /**< However slow a server is, the next must have time to answer. */
	FALLBACK_DELAY_MS = 500,
	/* When a name that is slow on a sound server may go to a fallback, and when an answer in
	 * reserve is used. Both leave time before clients give up. */
	SLOW_NAME_MS = 1600,
	SLOW_NAME_MAX_MS = 2000,
	/* A server that is held back is considered again this often. */
	RECONSIDER_MS = 100,
	OVERDUE_RECONSIDER_MS = 1000,
};

struct target {
	struct failover *failover;
	struct remote *remote;
	const struct config_server *server;
	bool fallback, validating;
	bool finished, was_useless;
	uint8_t sends;
	uint64_t resend_at_ms;
	struct attempt *attempts[SENDS_MAX];
};

struct failover {
	struct upstream_context *context;
	const struct dns_question *question;
	const struct failover_handler *handler;
	void *owner;
	struct failover_options options;
	uint64_t started_ms, deadline_ms, slow_at_ms;
	uint64_t widen_at_ms; /**< When to turn to servers that have not been asked. */
	size_t widen_by;
	bool has_reply; /**< From a server that is not down. */
	bool has_answer, is_overdue;
	struct exchange_result failure;
	struct timer timer;
	size_t count, capacity;
	struct target targets[];
};

#define EACH_TARGET(target, failover)                                                              \
	for (struct target * (target) = (failover)->targets;                                       \
	     (target) < (failover)->targets + (failover)->count; (target)++)

static bool is_unasked(const struct target *target)
{
	return target->sends == 0 && !target->finished;
}

static bool is_awaited(const struct target *target)
{
	return target->sends > 0 && !target->finished;
}

static struct health *health_of(const struct target *target)
{
	return &target->remote->peer.health;
}

/* Once a sound server has had its say, nobody waits for one that is down. */
static bool is_written_off(const struct target *target)
{
	return target->failover->has_reply && remote_is_down(target->remote);
}

static bool awaits_any(struct failover *failover)
{
	EACH_TARGET(target, failover)
	if (is_awaited(target) && !is_written_off(target))
		return true;
	return false;
}

static bool awaits_validating(struct failover *failover)
{
	EACH_TARGET(target, failover)
	if (is_awaited(target) && target->validating && health_of(target)->state == HEALTH_SOUND)
		return true;
	return false;
}

static void observe(const struct target *target, const struct attempt_outcome *outcome)
{
	const struct upstream_context *context = target->failover->context;

	if (!context->observer || !target->server)
		return;
	struct upstream_observation observation = {
		.server = target->server,
		.question = target->failover->question,
		.protocol = transports[outcome->transport].name,
		.reply = outcome->reply,
		.reply_size = outcome->reply_size,
		.endpoint = &target->remote->peer.settings.endpoint,
		.edns_size = context->edns_size,
	};

	context->observer(context->observer_context, &observation);
}

/* A later reply is observed too, and takes its place. */
static void observe_silence(struct failover *failover)
{
	EACH_TARGET(target, failover)
	if (is_awaited(target))
		observe(target, &(struct attempt_outcome){
					.transport = target->remote->peer.settings.protocol });
}

static void finish_target(struct target *target)
{
	target->finished = true;
	for (size_t i = 0; i < target->sends; i++)
		if (target->attempts[i])
			attempt_disown(target->attempts[i]);
}

static void keep_only_validating(struct failover *failover)
{
	EACH_TARGET(target, failover)
	if (!target->validating)
		finish_target(target);
}

void failover_cancel(struct failover *failover)
{
	EACH_TARGET(target, failover)
	{
		finish_target(target);
		target->remote->users--;
	}
	timer_stop(&failover->timer);
	free(failover);
}

/* `response` may be NULL. */
static void note_failure(struct failover *failover, enum exchange_failure kind,
			 const struct dns_response *response)
{
	struct exchange_result *failure = &failover->failure;

	if (kind < failure->failure || (kind == failure->failure && failure->extended_error))
		return;
	failure->failure = kind;
	failure->rcode = response ? response->rcode : 0;
	failure->extended_error = response ? response->extended_error : 0;
}

static void end(struct failover *failover)
{
	const struct failover_handler *handler = failover->handler;
	void *owner = failover->owner;

	observe_silence(failover);
	EACH_TARGET(target, failover)
	{
		if (target->was_useless && failover->has_answer)
			health_note_miss(health_of(target));
		if (is_awaited(target) && health_of(target)->state == HEALTH_SOUND)
			note_failure(failover, EXCHANGE_TIMEOUT, NULL);
	}
	struct exchange_result failure = failover->failure;

	failover_cancel(failover);
	handler->end(owner, &failure);
}

static void on_outcome(void *owner, const struct attempt_outcome *outcome);

/* Most fail-overs are answered by their first server. */
static bool prefetch(const void *object, unsigned depth)
{
	const struct target *target = object;

	if (depth > 0)
		return target->failover->handler->prefetch &&
		       target->failover->handler->prefetch(target->failover->owner, depth - 1);
	prefetch_span((const char *)target - sizeof(struct failover), target + 1);
	return true;
}

/* Returns the query's patience, or 0 if the server has no room for it. */
static uint32_t send_to(struct target *target, enum attempt_purpose purpose, uint64_t now_ms)
{
	const struct failover *failover = target->failover;
	uint32_t patience_ms = attempt_start(
		target->remote, &(struct attempt_request){ .question = failover->question,
							   .purpose = purpose,
							   .callback = on_outcome,
							   .owner = target,
							   .slot = &target->attempts[target->sends],
							   .prefetch = prefetch });
	uint64_t pause_ms = health_resend_ms(health_of(target), now_ms * 1000);

	target->sends++;
	if (target->sends >= STEADY_SENDS)
		pause_ms <<= target->sends - STEADY_SENDS + 1;
	/* A connection loses nothing, and stream.c looks after those that die. */
	bool resends = target->remote->peer.settings.protocol == TRANSPORT_UDP &&
		       !failover->options.sparing && target->sends < SENDS_MAX;

	target->resend_at_ms = resends ? now_ms + pause_ms : UINT64_MAX;
	return patience_ms;
}

static void ask(struct target *target, uint64_t now_ms)
{
	struct failover *failover = target->failover;
	uint32_t patience_ms = send_to(
		target, failover->options.sparing ? ATTEMPT_SPARING : ATTEMPT_FIRST, now_ms);

	target->finished = patience_ms == 0;
	failover->widen_at_ms = now_ms + MIN(patience_ms, WIDEN_MAX_MS);
	failover->slow_at_ms =
		MAX(failover->slow_at_ms,
		    MIN(now_ms + patience_ms, failover->started_ms + SLOW_NAME_MAX_MS));
}

/*
 * A fallback may not filter as the others do, and a server without -validating may pass what
 * another calls bogus. So silence brings in the first only when the servers that it would replace
 * seem to be at fault, or the name has been slow for long; and the second only in the former case.
 */
static bool may_ask(const struct target *candidate, uint64_t now_ms)
{
	struct failover *failover = candidate->failover;

	if (!is_unasked(candidate) || is_written_off(candidate))
		return false;
	EACH_TARGET(target, failover)
	{
		enum health_state state = health_of(target)->state;

		if (!is_awaited(target) || state == HEALTH_DOWN)
			continue;
		if (target->validating && !candidate->validating && state == HEALTH_SOUND)
			return false;
		if (candidate->fallback && !target->fallback &&
		    now_ms < (state == HEALTH_SOUND ? failover->slow_at_ms
						    : failover->started_ms + FALLBACK_DELAY_MS))
			return false;
	}
	return true;
}

/* Asks the best server that may be asked. Returns it, or NULL if there is none. */
static struct target *ask_another(struct failover *failover, uint64_t now_ms)
{
	struct health_candidate candidates[CONFIG_SERVERS_MAX];
	struct target *targets[CONFIG_SERVERS_MAX];

	for (;;) {
		size_t count = 0, chosen = 0;

		EACH_TARGET(target, failover)
		{
			if (!may_ask(target, now_ms))
				continue;
			candidates[count] =
				(struct health_candidate){ health_of(target), target->fallback };
			targets[count++] = target;
		}
		if (count == 0)
			return NULL;
		if (count > 1)
			chosen = health_choose(candidates, count, now_ms * 1000,
					       network_random(failover->context->network));
		ask(targets[chosen], now_ms);
		if (!targets[chosen]->finished)
			return targets[chosen];
	}
}

static bool may_widen(struct failover *failover)
{
	if (failover->has_answer || failover->options.sparing)
		return false;
	EACH_TARGET(target, failover)
	if (is_unasked(target) && !is_written_off(target))
		return true;
	return false;
}

/* Twice as many each time, so that even a large group is covered while clients wait. */
static void widen(struct failover *failover, uint64_t now_ms)
{
	size_t asked = 0;

	failover->widen_at_ms =
		now_ms + (failover->is_overdue ? OVERDUE_RECONSIDER_MS : RECONSIDER_MS);
	while (asked < failover->widen_by && ask_another(failover, now_ms))
		asked++;
	failover->widen_by += asked;
}

static void set_timer(struct failover *failover)
{
	uint64_t wake_ms = failover->deadline_ms;

	if (!failover->is_overdue)
		wake_ms = MIN(wake_ms, failover->started_ms + EXCHANGE_OVERDUE_MS);
	if (may_widen(failover))
		wake_ms = MIN(wake_ms, failover->widen_at_ms);
	EACH_TARGET(target, failover)
	if (is_awaited(target))
		wake_ms = MIN(wake_ms, target->resend_at_ms);
	timer_set_at(&failover->timer, wake_ms * 1000);
}

static void advance(struct failover *failover, uint64_t now_ms)
{
	bool may_ask_more =
		!failover->has_answer && !(failover->options.sparing && failover->has_reply);

	if (now_ms >= failover->deadline_ms ||
	    (!awaits_any(failover) && !(may_ask_more && ask_another(failover, now_ms)))) {
		end(failover);
		return;
	}
	EACH_TARGET(target, failover)
	if (is_awaited(target) && now_ms >= target->resend_at_ms)
		send_to(target, ATTEMPT_RESEND, now_ms);
	if (now_ms >= failover->widen_at_ms && may_widen(failover))
		widen(failover, now_ms);

	bool turns_overdue =
		!failover->is_overdue && now_ms >= failover->started_ms + EXCHANGE_OVERDUE_MS;

	failover->is_overdue |= turns_overdue;
	set_timer(failover);
	if (!turns_overdue)
		return;
	observe_silence(failover); /* The server may be stopped before the search ends. */
	failover->handler->overdue(failover->owner, awaits_validating(failover));
}

static void on_timer(void *argument)
{
	struct failover *failover = argument;

	advance(failover, network_now_ms(failover->context->network));
}

static void end_by(struct failover *failover, uint64_t deadline_ms)
{
	failover->deadline_ms = MIN(failover->deadline_ms, deadline_ms);
}

static void take_answer(struct target *target, const struct dns_response *response)
{
	struct failover *failover = target->failover;

	switch (failover->handler->answer(failover->owner, target->server, response)) {
	case FAILOVER_REJECTED:
		note_failure(failover, EXCHANGE_REJECTED, NULL);
		break;
	case FAILOVER_RESERVED:
		target->was_useless = true;
		end_by(failover, failover->slow_at_ms);
		break;
	case FAILOVER_GATHERED:
		failover->has_answer = true;
		end_by(failover, failover->started_ms + EXCHANGE_OVERDUE_MS);
		break;
	case FAILOVER_ACCEPTED:
		failover->has_answer = true;
		end_by(failover, 0);
		break;
	}
}

static void take_error(struct target *target, const struct attempt_outcome *outcome)
{
	struct failover *failover = target->failover;
	const struct dns_response *response = outcome->response;
	bool is_servfail = response && response->rcode == DNS_SERVFAIL;

	target->was_useless = true;
	if (outcome->is_bogus) {
		failover->failure.extended_error = 0; /* So that its reason replaces any other. */
		failover->failure.final = true;
	}
	if (outcome->fault.kind == FAULT_UNREACHABLE || remote_is_down(target->remote))
		note_failure(failover, EXCHANGE_UNREACHABLE, response);
	else
		note_failure(failover, is_servfail ? EXCHANGE_SERVFAIL : EXCHANGE_REFUSED,
			     response);
	if (is_servfail && target->validating) {
		failover->failure.from_validating = true;
		keep_only_validating(failover);
	}
	if (outcome->is_bogus || outcome->is_loop)
		end_by(failover, 0);
}

static void on_outcome(void *owner, const struct attempt_outcome *outcome)
{
	struct target *target = owner;
	struct failover *failover = target->failover;
	uint64_t now_ms = network_now_ms(failover->context->network);

	if (outcome->response && target->attempts[0])
		health_note_loss(health_of(target), now_ms * 1000);
	finish_target(target);
	observe(target, outcome);
	failover->has_reply |= outcome->response && !remote_is_down(target->remote);
	if (outcome->response && outcome->response->answer)
		take_answer(target, outcome->response);
	else
		take_error(target, outcome);
	/* Others may be awaited still, but they have had their patience. */
	if (!failover->options.ask_all)
		failover->widen_at_ms = now_ms;
	advance(failover, now_ms);
}

/* A validating server that is down for its SERVFAILs still stands by them. */
static bool is_held_by_validating(struct failover *failover)
{
	EACH_TARGET(target, failover)
	{
		struct fault fault = target->remote->check.fault;

		if (target->validating && !target->fallback && remote_is_down(target->remote) &&
		    fault.kind == FAULT_REPLY && fault.rcode == DNS_SERVFAIL)
			return true;
	}
	return false;
}

static void ask_the_rest(struct failover *failover, const struct target *first, uint64_t now_ms)
{
	EACH_TARGET(target, failover)
	{
		if (target->sends > 0 || (target->fallback && !first->fallback))
			continue;
		if (remote_is_down(target->remote))
			health_check_offer(&target->remote->check, failover->question);
		else if (failover->options.ask_all && health_of(target)->state == HEALTH_SOUND &&
			 may_ask(target, now_ms))
			ask(target, now_ms);
	}
}

/* Of answers that are gathered, none may come from a server that a validating one could overrule.
 */
static struct target *ask_first(struct failover *failover, uint64_t now_ms)
{
	EACH_TARGET(target, failover)
	{
		if (failover->options.ask_all && target->validating && !target->fallback &&
		    health_of(target)->state == HEALTH_SOUND) {
			ask(target, now_ms);
			return target;
		}
	}
	return ask_another(failover, now_ms);
}

void failover_start(struct failover *failover, struct failover_options options,
		    const struct failover_handler *handler, void *owner)
{
	uint64_t now_ms = network_now_ms(failover->context->network);

	options.ask_all &= !options.sparing;
	failover->options = options;
	failover->handler = handler;
	failover->owner = owner;
	failover->started_ms = now_ms;
	failover->deadline_ms = now_ms + failover->context->timeout_ms;
	failover->slow_at_ms = now_ms + SLOW_NAME_MS;
	if (options.validating_only || is_held_by_validating(failover))
		keep_only_validating(failover);

	const struct target *first = ask_first(failover, now_ms);

	if (!first || first->finished) {
		timer_set(&failover->timer, 0);
		return;
	}
	if (!options.persists || options.sparing || remote_is_down(first->remote))
		end_by(failover, now_ms + EXCHANGE_OVERDUE_MS);
	ask_the_rest(failover, first, now_ms);
	set_timer(failover);
}

struct failover *failover_new(struct upstream_context *context, const struct dns_question *question,
			      size_t server_count)
{
	struct failover *failover =
		xmalloc(sizeof(*failover) + server_count * sizeof(struct target));

	ASSERT(server_count <= CONFIG_SERVERS_MAX);
	*failover = (struct failover){ .context = context,
				       .question = question,
				       .widen_by = 1,
				       .failure.failure = EXCHANGE_UNREACHABLE,
				       .capacity = server_count };
	timer_init(&failover->timer, context->network, on_timer, failover);
	return failover;
}

void failover_add_server(struct failover *failover, struct remote *remote,
			 const struct config_server *server)
{
	const struct config_server *settings = server ? server : &remote->peer.settings;

	ASSERT(failover->count < failover->capacity);
	remote->users++;
	failover->targets[failover->count++] =
		(struct target){ .failover = failover,
				 .remote = remote,
				 .server = server,
				 .fallback = settings->fallback,
				 .validating = settings->validating };
}
