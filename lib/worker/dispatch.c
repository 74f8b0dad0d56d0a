#include "base/alloc.h"
#include "worker/internal.h"

enum {
	ANY_TTL = 3600
};

static void drop(struct packet *packet, struct counter *reason)
{
	packet->fate = PACKET_DROP;
	counter_inc(reason);
}

void dispatch_rejection(struct worker *worker, struct packet *packet, struct parsed_query *parsed)
{
	struct worker_counters *counters = &worker->counters;
	struct dns_reply reply = { .answer = dns_answer_empty(DNS_REFUSED) };
	enum dns_query_status status = parsed->status;

	parsed->disposition = DISPOSITION_REJECTED;
	if (status == DNS_QUERY_COOKIE_ONLY && !(parsed->query.reply_options & DNS_REPLY_COOKIE))
		status = DNS_QUERY_FORMERR;

	if (status == DNS_QUERY_RUNT || status == DNS_QUERY_FORMERR)
		counter_inc(&counters->malformed);
	if (status == DNS_QUERY_RUNT || status == DNS_QUERY_RESPONSE) {
		parsed->query.question.name_size = 0;
		drop(packet, status == DNS_QUERY_RUNT ? &counters->dropped_malformed
						      : &counters->dropped_response);
		return;
	}

	/* A zone's primary need not be allowed to ask. */
	if (status == DNS_QUERY_NOTIMP && worker->overlay &&
	    overlay_take_notify(worker, packet, parsed))
		return;

	if (parsed->view == POLICY_VIEW_REFUSED) {
		/* No option: a reply to a stranger is never larger than the query. */
		parsed->query.reply_options = 0;
		counter_inc(&counters->refused);
		worker_note_refusal(worker, REFUSAL_ACCESS, &packet->client, packet->listener);
	} else if (status == DNS_QUERY_REFUSED) {
		if (worker->identity && identity_answer_chaos(worker, packet, parsed))
			return;
		reply.extended_error = DNS_EDE_NOT_SUPPORTED;
		counter_inc(&counters->refused);
	} else if (status == DNS_QUERY_COOKIE_ONLY) {
		reply.answer = dns_answer_empty(DNS_NOERROR);
	} else if (status == DNS_QUERY_BADVERS || status == DNS_QUERY_BADCOOKIE) {
		reply.answer = dns_answer_empty(DNS_NOERROR);
		reply.extended_rcode = status == DNS_QUERY_BADVERS ? DNS_BADVERS : DNS_BADCOOKIE;
	} else {
		reply.answer =
			dns_answer_empty(status == DNS_QUERY_NOTIMP ? DNS_NOTIMP : DNS_FORMERR);
	}
	worker_reply(worker, packet, &parsed->query, &reply);
}

static const struct route *route_prefetched(struct worker *worker, uint16_t view,
					    const struct dns_question *question,
					    const struct suffix_lookups *suffixes)
{
	const struct route *route =
		policy_route_prefetched(worker->policy, worker->scratch, view, question, suffixes);

	if (UNLIKELY(route->hit_files))
		events_note_list_hit(worker, question, route->hit_files);
	return route;
}

const struct route *dispatch_route(struct worker *worker, uint16_t view,
				   const struct dns_question *question)
{
	return route_prefetched(worker, view, question, NULL);
}

static void ask_for_alias(const struct parsed_query *parsed, const struct route *route,
			  struct dns_question *target)
{
	dns_question_init(target, route->alias, parsed->query.question.type,
			  parsed->query.question.bits);
}

/* As dispatch_reply(). Inlined for local answers, which can come as fast as hits. */
ALWAYS_INLINE void reply_with(struct worker *worker, struct packet *packet,
			      const struct parsed_query *parsed, const struct dns_answer *answer,
			      uint32_t ttl, enum dns_ede error)
{
	const struct dns_query *query = &parsed->query;

	ttl = MIN(ttl, worker->settings.reply_ttl_max);
	if (UNLIKELY(!dns_reply_is_short(query, answer) ||
		     answer->records_size < BLOCK_COPY_LEAST || answer->rcode == DNS_SERVFAIL)) {
		worker_reply(worker, packet, query,
			     &(struct dns_reply){ answer, ttl, .extended_error = error });
		return;
	}

	size_t size = dns_write_short_reply(packet->message, query, answer, ttl,
					    worker->settings.edns_size);

	packet->size = (uint16_t)dns_explain_short_reply(packet->message, size, query, error);
	packet->fate = PACKET_REPLY;
}

void dispatch_reply(struct worker *worker, struct packet *packet, const struct parsed_query *parsed,
		    struct dns_reply reply)
{
	reply_with(worker, packet, parsed, reply.answer, reply.ttl, reply.extended_error);
}

void dispatch_local(struct worker *worker, struct packet *packet, struct parsed_query *parsed,
		    const struct route *route, const struct route_step *step)
{
	parsed->disposition =
		step->kind == STEP_DROP || step->blocked ? DISPOSITION_BLOCKED : DISPOSITION_LOCAL;
	if (step->kind == STEP_DROP) {
		counter_inc(&worker->counters.blocked);
		drop(packet, &worker->counters.dropped_policy);
		return;
	}
	counter_inc(step->blocked ? &worker->counters.blocked : &worker->counters.local_answers);
	if (step->answer->rcode == DNS_REFUSED)
		counter_inc(&worker->counters.refused);

	const struct dns_answer *answer = step->answer;

	if (UNLIKELY(route->alias)) {
		struct policy_query asked =
			worker_query(worker, parsed->view, &parsed->query.question);

		answer = policy_behind_alias(&asked, route, answer);
	}
	reply_with(worker, packet, parsed, answer, step->ttl, step->blocked ? DNS_EDE_BLOCKED : 0);
}

const struct dns_answer *worker_minimal_any(struct dns_builder *builder)
{
	static const uint8_t cpu_and_empty_os[] = "\7RFC8482";

	dns_builder_start(builder, NULL);
	dns_builder_add(builder, &(struct dns_record){ .type = DNS_TYPE_HINFO,
						       .data = cpu_and_empty_os,
						       .data_size = sizeof(cpu_and_empty_os) });
	return dns_builder_finish(builder, DNS_NOERROR, false);
}

bool dispatch_at_once(struct worker *worker, struct packet *packet, struct parsed_query *parsed,
		      const struct route *route)
{
	uint16_t type = parsed->query.question.type;
	const struct route_step *step = &route->steps[0];
	struct route_step substitute;

	if (route->alias && (type == DNS_TYPE_CNAME || type == DNS_TYPE_ANY)) {
		substitute = (struct route_step){ .kind = STEP_LOCAL,
						  .answer = dns_answer_empty(DNS_NOERROR),
						  .ttl = worker->settings.local_ttl };
		step = &substitute;
	} else if (step->kind == STEP_UPSTREAM && type == DNS_TYPE_ANY &&
		   !(parsed->query.question.bits & DNS_ASK_DO)) {
		substitute = (struct route_step){ .kind = STEP_LOCAL,
						  .answer = worker_minimal_any(worker->builder),
						  .ttl = ANY_TTL };
		step = &substitute;
	} else if (step->kind == STEP_UPSTREAM || step->kind == STEP_FAKEIP) {
		return false;
	}
	dispatch_local(worker, packet, parsed, route, step);
	return true;
}

/* Returns the resolver that the request is for. */
static struct resolver_port *fill_request(struct worker *worker, struct pending *pending,
					  const struct route *route, bool for_pool)
{
	const struct parsed_query *parsed = &pending->parsed;
	struct request *request = &pending->request;

	request->message.kind = MESSAGE_REQUEST;
	request->for_pool = for_pool;
	request->no_cache = route->no_cache;
	request->serve_expired = route->serve_expired;
	request->worker = worker->index;
	request->view = parsed->view;
	request->route_id = route->id;
	request->generation = policy_generation(worker->policy);
	request->client = pending->packet.client;
	request->client_hash = (uint32_t)client_hash(&request->client);
	request->turned_away = 0;
	request->resolution.answer = NULL;
	pending->generation = worker->generation;
	pending->is_redirected = route == &worker->redirection.route;
	pending->ttl_max = pending->is_redirected ? worker->redirection.ttl : ROUTE_NO_LIMIT;
	request->route = NULL;
	if (route->alias) {
		ask_for_alias(parsed, route, &request->question);
		request->question_hash = hash_question(&request->question);
	} else {
		if (route != &pending->route)
			route_assign(&pending->route, route);
		request->route = &pending->route;
		dns_question_assign(&request->question, &parsed->query.question);
		request->question_hash = parsed->question_hash;
	}
	worker->has_unsent = true;
	return &worker->resolvers[for_pool ? 0
					   : resolver_of(&request->question,
							 worker->resolver_count)];
}

static void send_request(struct resolver_port *port, struct pending *pending)
{
	channel_send(port->link.to_resolver, pending);
	port->requests_since_poll++;
}

void dispatch_request(struct worker *worker, struct pending *pending, const struct route *route,
		      bool for_pool)
{
	send_request(fill_request(worker, pending, route, for_pool), pending);
}

static NEVER_INLINE void pass_to_resolver(struct worker *worker, struct packet *packet,
					  unsigned index, const struct route *route)
{
	struct parsed_query *parsed = &worker->burst[index].parsed;
	uint32_t turned_away = 0;

	if (UNLIKELY(worker->limited_ports) &&
	    floods_turn_away(worker, packet, parsed, route, &turned_away))
		return;

	struct pending *pending = floods_take_pending(worker);

	pending->packet = *packet;
	memcpy(&pending->parsed, parsed, offsetof(struct parsed_query, query.question));
	dns_question_assign(&pending->parsed.query.question, &parsed->query.question);
	pending->detour = (struct detour){ 0 };
	pending->asked_ms = worker->now_ms;
	pending->pool_hold_until = TICK_NEVER;
	memcpy(pending->head, packet->message, dns_question_end(&parsed->query.question));

	struct resolver_port *port =
		fill_request(worker, pending, route, route->steps[0].kind == STEP_FAKEIP);

	pending->request.turned_away = turned_away;
	if (!floods_may_queue(worker, port, &pending->request.question)) {
		floods_give_back(worker, pending);
		parsed->disposition = DISPOSITION_MISS;
		drop(packet, &worker->counters.dropped_resolver_full);
		return;
	}
	worker->source->remember(worker->source, index, &pending->origin);
	pending->flow = (struct flow){ 0 };
	if (UNLIKELY(worker->tap))
		worker->source->locate(worker->source, index, 1, &pending->flow);
	send_request(port, pending);
	worker->gathered.requests++;
	counter_inc(&worker->counters.resolver_requests);
	packet->fate = PACKET_PENDING;
}

void dispatch_miss(struct worker *worker, struct packet *packet, unsigned index,
		   const struct suffix_lookups *suffixes)
{
	struct parsed_query *parsed = &worker->burst[index].parsed;

	parsed->view &= ~VIEW_SINGLED_OUT;

	const struct route *route =
		route_prefetched(worker, parsed->view, &parsed->query.question, suffixes);

	if (route->list != ROUTE_NO_LIST)
		worker->list_matches[route->list]++;
	if (UNLIKELY(worker->identity) && identity_answer(worker, packet, index, route))
		return;
	if (UNLIKELY(worker->overlay) &&
	    !(route = overlay_apply(worker, packet, parsed, route, NULL)))
		return;
	if (!dispatch_at_once(worker, packet, parsed, route))
		pass_to_resolver(worker, packet, index, route);
}
