#include "upstream/attempt.h"

#include "base/assert.h"
#include "upstream/remote.h"

enum {
	/* Attempts at one server. Questions in flight are bounded lower, by their resolver. */
	ATTEMPTS_MAX = 98304,
	RESENDS_BELOW = 32768,
	ORPHANS_BELOW = 4096,
	ORPHANS_ON_STREAMS_BELOW = 64, /**< There each takes a place that others may wait for. */
	ORPHAN_LIFETIME_MS = 5000,
};

enum attempt_state {
	ATTEMPT_WAITING,
	ATTEMPT_OVERDUE,
	ATTEMPT_BROKEN, /**< Its transport has given up; the timer is about to deal with that. */
};

struct attempt {
	struct remote *remote;
	struct list node;
	enum attempt_purpose purpose;
	enum attempt_state state;
	bool was_overdue;
	struct descent descent;
	struct transport_client *client; /**< NULL while none has the query. */
	struct peer_address *address;    /**< Likewise, and on a connection for TLS or HTTPS. */
	unsigned address_place, addresses_tried;
	uint64_t started_us;
	attempt_callback *callback;
	void *owner;
	struct attempt **slot;
	prefetch_chain *prefetch;
	struct timer timer;
	struct transport_query query;
};

/* Our own queries have a counter to themselves, so that the others keep describing clients'. */
#define ATTEMPT_COUNT(attempt, name)                                                               \
	(is_ours(attempt) ? (void)0 : (void)PEER_COUNT(&(attempt)->remote->peer, name))

const struct dns_question root_question = { .type = DNS_TYPE_NS, .name_size = 1 };

static bool is_ours(const struct attempt *attempt)
{
	return attempt->purpose >= ATTEMPT_CHECK;
}

static uint64_t now_us_of(const struct attempt *attempt)
{
	return network_now_us(peer_network(&attempt->remote->peer));
}

static size_t attempt_count(const struct remote *remote)
{
	return counter_get(&remote->peer.stats.counters.in_flight);
}

/* A resolver asks for the root to tell a flood from an outage, so that must not wait behind one. */
static enum query_lane lane_of(const struct attempt *attempt)
{
	const struct dns_question *question = &attempt->query.question;

	if (is_ours(attempt) || (question->name_size == 1 && question->type == DNS_TYPE_NS))
		return LANE_URGENT;
	return attempt->purpose == ATTEMPT_SPARING ? LANE_SLOW : LANE_NORMAL;
}

static void send_query(struct attempt *attempt)
{
	struct peer *peer = &attempt->remote->peer;
	struct transport_query *query = &attempt->query;
	struct query_form form = attempt->descent.form;
	size_t place = form.over_stream ? 0 : attempt->address_place % peer->addresses.count;
	struct peer_address *address = peer->addresses.items[place];
	const struct ip_prefix *subnet = query->question.type == DNS_TYPE_AAAA
						 ? &peer->settings.aaaa_subnet
						 : &peer->settings.subnet;

	query->options = (struct dns_query_options){
		.edns_size = peer->context->edns_size,
		.subnet = peer->settings.has_subnet ? subnet : NULL,
		.padded = transports[peer->settings.protocol].is_encrypted,
	};
	ladder_shape(form, peer->settings.protocol == TRANSPORT_UDP ? &address->cookies : NULL,
		     query->sent_us / 1000, &query->options);
	query->lane = lane_of(attempt);
	query->is_resend = attempt->purpose == ATTEMPT_RESEND;
	if (is_ours(attempt))
		PEER_COUNT(peer, health_checks);
	ATTEMPT_COUNT(attempt, queries);
	attempt->address = peer->settings.protocol == TRANSPORT_UDP ? address : NULL;
	attempt->client = remote_client(attempt->remote, form.over_stream ? NULL : address);
	attempt->client->operations->send(attempt->client, query);
}

/* Without an address yet, it waits for attempts_resume(). Returns its patience. */
static uint32_t transmit(struct attempt *attempt)
{
	const struct peer *peer = &attempt->remote->peer;

	attempt->state = ATTEMPT_WAITING;
	attempt->descent.if_overdue = attempt->descent.form;
	attempt->query.round_trips = 1;
	attempt->query.sent_us = now_us_of(attempt);
	if (peer->addresses.count > 0)
		send_query(attempt);
	uint32_t patience_ms = health_patience_for_ms(&peer->health, attempt->query.round_trips);

	if (attempt->state == ATTEMPT_WAITING)
		timer_set_at(&attempt->timer, attempt->query.sent_us + patience_ms * 1000ULL);
	return patience_ms;
}

static void withdraw(struct attempt *attempt)
{
	if (attempt->client)
		attempt->client->operations->withdraw(attempt->client, &attempt->query);
	attempt->client = NULL;
}

static void try_again(struct attempt *attempt)
{
	withdraw(attempt);
	transmit(attempt);
}

static void leave_slot(struct attempt *attempt)
{
	if (attempt->slot)
		*attempt->slot = NULL;
	attempt->slot = NULL;
	attempt->callback = NULL;
}

static void limit_orphan(struct attempt *attempt)
{
	size_t limit = attempt->descent.form.over_stream ? ORPHANS_ON_STREAMS_BELOW : ORPHANS_BELOW;

	if (attempt_count(attempt->remote) >= limit && !is_ours(attempt))
		timer_set(&attempt->timer, 0);
	else
		timer_set_at(&attempt->timer, attempt->started_us + ORPHAN_LIFETIME_MS * 1000ULL);
}

void attempt_disown(struct attempt *attempt)
{
	leave_slot(attempt);
	if (attempt->state == ATTEMPT_OVERDUE)
		limit_orphan(attempt);
}

static void free_attempt(struct attempt *attempt)
{
	struct counter *in_flight = &attempt->remote->peer.stats.counters.in_flight;

	leave_slot(attempt);
	withdraw(attempt);
	timer_stop(&attempt->timer);
	list_remove(&attempt->node);
	counter_set(in_flight, counter_get(in_flight) - 1);
	free(attempt);
}

/* Trouble says nothing about a server that has answered something else meanwhile. */
static void note_fault(const struct attempt *attempt, struct fault fault)
{
	attempt->remote->last_fault = fault;
	attempt->remote->peer.stats.last_error_ms = peer_now_ms(&attempt->remote->peer);
	if (!is_ours(attempt) && attempt->remote->peer.health.last_answer <= attempt->started_us)
		health_check_doubt(&attempt->remote->check, fault);
}

static void end_attempt(struct attempt *attempt, struct attempt_outcome outcome)
{
	attempt_callback *callback = attempt->callback;
	void *owner = attempt->owner;

	outcome.transport = attempt->remote->peer.settings.protocol;
	if (outcome.transport == TRANSPORT_UDP && attempt->descent.form.over_stream)
		outcome.transport = TRANSPORT_TCP;
	if (outcome.fault.kind != FAULT_NONE)
		note_fault(attempt, outcome.fault);
	if (!outcome.response || !outcome.response->answer)
		ATTEMPT_COUNT(attempt, errors);
	free_attempt(attempt);
	if (callback)
		callback(owner, &outcome);
}

/* Tries the next address, or UDP where TCP was only a precaution. */
static bool find_another_way(struct attempt *attempt)
{
	struct remote *remote = attempt->remote;

	if (remote->peer.settings.protocol != TRANSPORT_UDP)
		return false;
	if (attempt->descent.form.over_stream)
		return ladder_leave_stream(&remote->ladder,
					   &remote->peer.addresses.items[0]->cookies,
					   &attempt->descent, now_us_of(attempt) / 1000);
	attempt->address_place++;
	return ++attempt->addresses_tried < remote->peer.addresses.count;
}

static void on_overdue(struct attempt *attempt)
{
	struct descent *descent = &attempt->descent;

	if (!query_form_equal(descent->if_overdue, descent->form) &&
	    attempt->purpose != ATTEMPT_WITNESS) {
		descent->form = descent->if_overdue;
		ATTEMPT_COUNT(attempt, second_tries);
		try_again(attempt);
		return;
	}
	if (!attempt->was_overdue)
		ATTEMPT_COUNT(attempt, timeouts);
	if (attempt->purpose == ATTEMPT_FIRST)
		health_note_miss(&attempt->remote->peer.health);
	attempt->was_overdue = true;
	attempt->state = ATTEMPT_OVERDUE;
	note_fault(attempt, (struct fault){ FAULT_SILENCE, 0 });
	if (!attempt->callback)
		limit_orphan(attempt);
}

static void on_timer(void *argument)
{
	struct attempt *attempt = argument;
	enum fault_kind fault = attempt->query.http_status ? FAULT_HTTP : FAULT_UNREACHABLE;

	if (attempt->state == ATTEMPT_WAITING)
		on_overdue(attempt);
	else if (attempt->state == ATTEMPT_OVERDUE)
		free_attempt(attempt);
	else if (find_another_way(attempt))
		transmit(attempt);
	else
		end_attempt(attempt, (struct attempt_outcome){ .fault.kind = fault });
}

static void on_failure(struct transport_query *query)
{
	struct attempt *attempt = CONTAINER_OF(query, struct attempt, query);

	attempt->client = NULL;
	attempt->state = ATTEMPT_BROKEN;
	timer_set(&attempt->timer, 0);
}

static void count_reply(struct attempt *attempt, uint64_t now_us)
{
	struct peer *peer = &attempt->remote->peer;
	uint64_t latency_us = now_us - attempt->started_us;
	size_t bucket = 0;

	if (is_ours(attempt))
		return;
	while (bucket < UPSTREAM_LATENCY_BUCKETS - 1 &&
	       latency_us > upstream_latency_bounds_us[bucket])
		bucket++;
	peer->stats.latency[bucket]++;
	peer->stats.latency_sum_us += latency_us;
	PEER_COUNT(peer, replies);
}

static void ignore_reply(struct attempt *attempt, enum dns_verdict verdict)
{
	struct peer *peer = &attempt->remote->peer;

	if (verdict == DNS_RESPONSE_MALFORMED)
		PEER_COUNT(peer, malformed);
	else
		PEER_COUNT(peer, mismatched);
	/* A stream has no other reply to come. */
	if (attempt->descent.form.over_stream) {
		peer_complain(peer, "its reply is malformed, or not for the question");
		withdraw(attempt);
		on_failure(&attempt->query);
	} else if (attempt->state == ATTEMPT_OVERDUE && attempt->callback &&
		   !query_form_equal(attempt->descent.if_overdue, attempt->descent.form)) {
		attempt->state = ATTEMPT_WAITING;
		timer_set(&attempt->timer, health_patience_ms(&peer->health));
	}
}

void attempt_ask_root(struct remote *remote, enum attempt_purpose purpose)
{
	attempt_start(remote, &(struct attempt_request){ &root_question, .purpose = purpose });
}

static void note_answer(struct attempt *attempt, const struct dns_response *response,
			uint64_t now_us)
{
	struct remote *remote = attempt->remote;
	struct peer *peer = &remote->peer;
	bool is_trial_due = false;

	/* Another address takes over only from one that has answered nothing meanwhile. */
	if (attempt->address && !attempt->descent.form.over_stream &&
	    peer->health.last_answer <= attempt->started_us)
		peer_prefer(peer, &attempt->address->endpoint.address);
	if (attempt->purpose == ATTEMPT_TRIAL)
		ladder_note_trial(&remote->ladder, &attempt->descent, now_us / 1000);
	else if (attempt->purpose == ATTEMPT_PLAIN_CHECK)
		ladder_note_plain_answer(&remote->ladder, now_us / 1000);
	else
		is_trial_due = ladder_note_answer(&remote->ladder, &attempt->descent, response,
						  now_us / 1000);
	health_note_answer(&peer->health, attempt->query.sent_us, now_us);
	health_check_pass(&remote->check);
	if (response->answer && !is_ours(attempt))
		health_check_remember(&remote->check, &attempt->query.question, now_us / 1000);
	if (is_trial_due || attempt->purpose == ATTEMPT_PLAIN_CHECK)
		attempt_ask_root(remote, ATTEMPT_WITNESS);
	if (is_trial_due)
		attempt_ask_root(remote, ATTEMPT_TRIAL);
}

static bool is_bogus(const struct dns_response *response)
{
	return response->rcode == DNS_SERVFAIL && dns_ede_is_dnssec(response->extended_error);
}

static void take_reply(struct attempt *attempt, enum dns_verdict verdict,
		       struct dns_response *response, struct attempt_outcome outcome)
{
	const struct transport_query *query = &attempt->query;
	const struct descent *descent = &attempt->descent;

	outcome.response = response;
	outcome.is_bogus = verdict == DNS_RESPONSE_ERROR && is_bogus(response);
	outcome.is_loop = verdict == DNS_RESPONSE_LOOP;
	response->ttl -= MIN(response->ttl, query->age);
	/* Its signatures are missing, and a forged reply may be why. */
	if (query->question.bits & DNS_ASK_DO && descent->form.rung == RUNG_NO_EDNS &&
	    attempt->remote->ladder.speaks_edns)
		response->ttl = 0;
	if (verdict == DNS_RESPONSE_FINAL || outcome.is_bogus || outcome.is_loop)
		note_answer(attempt, response, now_us_of(attempt));
	else
		outcome.fault = (struct fault){ FAULT_REPLY, response->rcode };
	end_attempt(attempt, outcome);
}

static void on_reply(struct transport_query *query, const uint8_t *message, size_t size)
{
	struct attempt *attempt = CONTAINER_OF(query, struct attempt, query);
	struct remote *remote = attempt->remote;
	struct descent before = attempt->descent;
	struct dns_response response;
	enum dns_verdict verdict = dns_judge_response(remote->peer.context->builder,
						      &query->question, message, size, &response);
	uint64_t now_us = now_us_of(attempt);
	enum ladder_step step =
		verdict == DNS_RESPONSE_UNRELATED
			? LADDER_IGNORE
			: ladder_judge(&remote->ladder,
				       attempt->address ? &attempt->address->cookies : NULL,
				       &attempt->descent, &query->options, verdict, &response,
				       now_us / 1000);

	if (step == LADDER_IGNORE) {
		ignore_reply(attempt, verdict);
		return;
	}
	if (attempt->purpose == ATTEMPT_WITNESS && verdict != DNS_RESPONSE_FINAL) {
		attempt->descent = before;
		return;
	}
	count_reply(attempt, now_us);
	if (step == LADDER_TAKE) {
		take_reply(attempt, verdict, &response,
			   (struct attempt_outcome){ .reply = message, .reply_size = size });
		return;
	}
	if (verdict == DNS_RESPONSE_TRUNCATED)
		ATTEMPT_COUNT(attempt, truncated);
	else
		ATTEMPT_COUNT(attempt, second_tries);
	try_again(attempt);
}

static bool prefetch(const void *query, unsigned depth)
{
	const struct attempt *attempt = CONTAINER_OF(query, struct attempt, query);

	if (depth > 0)
		return attempt->callback && attempt->prefetch &&
		       attempt->prefetch(attempt->owner, depth - 1);
	prefetch_span(attempt, attempt->query.question.name + DNS_NAME_BLOCK);
	return true;
}

uint32_t attempt_start(struct remote *remote, const struct attempt_request *request)
{
	static const struct transport_listener listener = { on_reply, on_failure, prefetch };
	struct peer *peer = &remote->peer;

	ASSERT(!request->callback == !request->slot && (!request->slot || !*request->slot));
	if (request->purpose < ATTEMPT_CHECK &&
	    attempt_count(remote) >=
		    (request->purpose == ATTEMPT_RESEND ? RESENDS_BELOW : ATTEMPTS_MAX))
		return 0;
	struct attempt *attempt = xmalloc(sizeof(*attempt));
	uint64_t now_us = network_now_us(peer_network(peer));
	struct query_form form =
		request->purpose == ATTEMPT_WITNESS ? remote->ladder.best : remote->ladder.needed;

	if (request->purpose == ATTEMPT_PLAIN_CHECK)
		form.rung = MAX(form.rung, RUNG_NO_OPTIONS);
	memset(attempt, 0, offsetof(struct attempt, query.question));
	attempt->remote = remote;
	attempt->purpose = request->purpose;
	attempt->descent.start = attempt->descent.form = form;
	attempt->address_place = request->address;
	attempt->started_us = now_us;
	attempt->callback = request->callback;
	attempt->owner = request->owner;
	attempt->slot = request->slot;
	attempt->prefetch = request->prefetch;
	attempt->query.listener = &listener;
	dns_question_assign(&attempt->query.question, request->question);
	if (request->slot)
		*request->slot = attempt;
	list_init(&attempt->query.node);
	list_append(&remote->attempts, &attempt->node);
	counter_inc(&peer->stats.counters.in_flight);
	health_note_asked(&peer->health, now_us);
	timer_init(&attempt->timer, peer_network(peer), on_timer, attempt);
	return transmit(attempt);
}

void attempts_suspend(struct remote *remote, bool streams_too)
{
	LIST_EACH(node, &remote->attempts) {
		struct attempt *attempt = CONTAINER_OF(node, struct attempt, node);

		if (streams_too || attempt->address) {
			withdraw(attempt);
			attempt->address = NULL;
		}
	}
}

void attempts_resume(struct remote *remote)
{
	LIST_EACH(node, &remote->attempts) {
		struct attempt *attempt = CONTAINER_OF(node, struct attempt, node);

		if (!attempt->client && attempt->state != ATTEMPT_BROKEN)
			transmit(attempt);
	}
}

void attempts_free(struct remote *remote)
{
	LIST_EACH(node, &remote->attempts)
		free_attempt(CONTAINER_OF(node, struct attempt, node));
}
