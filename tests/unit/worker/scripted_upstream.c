#include "worker/scripted_upstream.h"

#include <ldns/ldns.h>

#include "config/config.h"
#include "dns/text.h"
#include "support/unit.h"

enum {
	SLOW_MS = 1000
};

static const char *reply_for(const struct scripted_upstream *upstream, const char *group,
			     const char *name)
{
	const char *reply = "silent";

	VEC_FOREACH(line, &upstream->script)
		if (strcmp(line->group, group) == 0 &&
		    (strcmp(line->name, name) == 0 || strcmp(line->name, "*") == 0))
			reply = line->reply;
	return reply;
}

static int start(struct exchanger *exchanger, struct exchange *exchange)
{
	struct scripted_upstream *upstream =
		CONTAINER_OF(exchanger, struct scripted_upstream, exchanger);
	char name[DNS_NAME_TEXT_MAX];
	const char *group = exchange->group->name;
	const char *reply =
		reply_for(upstream, group, dns_name_format(exchange->question->name, name));
	unsigned delay = strcmp(reply, "silent") == 0 ? SCRIPTED_TIMEOUT_MS
			 : strstr(reply, "slow")      ? SLOW_MS
						      : SCRIPTED_ANSWER_MS;

	VEC_PUSH(&upstream->log, xasprintf("%s %s%s%s", group, name,
					   exchange->question->bits & DNS_ASK_DO ? " do" : "",
					   exchange->question->bits & DNS_ASK_CD ? " cd" : ""));
	VEC_PUSH(&upstream->calls,
		 (struct scripted_call){ exchange, xstrdup(reply), *upstream->now_ms + delay });
	return 0;
}

static struct scripted_call take_call(struct scripted_upstream *upstream, size_t index)
{
	struct scripted_call call = upstream->calls.items[index];

	upstream->calls.count--;
	memmove(&upstream->calls.items[index], &upstream->calls.items[index + 1],
		(upstream->calls.count - index) * sizeof(call));
	return call;
}

static void cancel(struct exchanger *exchanger, struct exchange *exchange)
{
	struct scripted_upstream *upstream =
		CONTAINER_OF(exchanger, struct scripted_upstream, exchanger);

	for (size_t i = 0; i < upstream->calls.count; i++) {
		if (upstream->calls.items[i].exchange == exchange) {
			free(take_call(upstream, i).reply);
			return;
		}
	}
	ck_abort_msg("an exchange was cancelled that is not running");
}

static void add_part(ldns_pkt *packet, const char *part)
{
	ldns_rdf *asked = ldns_rr_owner(ldns_rr_list_rr(ldns_pkt_question(packet), 0));
	ldns_rr *record;

	if (dns_rcode_parse(part) >= 0) {
		ldns_pkt_set_rcode(packet, (uint8_t)dns_rcode_parse(part));
	} else if (strcmp(part, "slow") != 0) {
		ck_assert_msg(ldns_rr_new_frm_str(&record, part, 0, asked, NULL) == LDNS_STATUS_OK,
			      "bad record: %s", part);
		ldns_pkt_push_rr(packet,
				 ldns_rr_get_type(record) == LDNS_RR_TYPE_SOA
					 ? LDNS_SECTION_AUTHORITY
					 : LDNS_SECTION_ANSWER,
				 record);
	}
}

static struct exchange_result answer(struct scripted_upstream *upstream, struct exchange *exchange,
				     char *reply)
{
	uint8_t query[DNS_UPSTREAM_QUERY_MAX], *wire;
	size_t size = dns_write_query(query, 1, exchange->question, 0, NULL);
	struct dns_response response;
	ldns_pkt *packet;

	ck_assert_int_eq(ldns_wire2pkt(&packet, query, size), LDNS_STATUS_OK);
	ldns_pkt_set_qr(packet, true);
	ldns_pkt_set_ra(packet, true);
	for (char *part; (part = strsep(&reply, ";"));)
		add_part(packet, part + strspn(part, " "));
	ck_assert_int_eq(ldns_pkt2wire(&wire, packet, &size), LDNS_STATUS_OK);
	dns_judge_response(upstream->builder, exchange->question, wire, size, &response);
	free(wire);
	ldns_pkt_free(packet);
	if (!response.answer)
		return (struct exchange_result){ 0 };
	return exchange_screen(exchange, exchange->group->servers.items[0], &response);
}

uint64_t scripted_upstream_run(struct scripted_upstream *upstream)
{
	uint64_t next = UINT64_MAX;

	for (size_t i = 0; i < upstream->calls.count;) {
		if (upstream->calls.items[i].due_ms > *upstream->now_ms) {
			next = MIN(next, upstream->calls.items[i].due_ms);
			i++;
			continue;
		}

		struct scripted_call call = take_call(upstream, i);
		struct exchange_result result = { 0 };

		if (strcmp(call.reply, "silent") != 0)
			result = answer(upstream, call.exchange, call.reply);
		free(call.reply);
		call.exchange->finish(call.exchange, &result);
		i = 0; /* That may have started or cancelled others. */
	}
	return next;
}

void scripted_upstream_set(struct scripted_upstream *upstream, const char *group, const char *name,
			   const char *reply)
{
	VEC_PUSH(&upstream->script,
		 (struct scripted_line){ xstrdup(group), xstrdup(name), xstrdup(reply) });
}

void scripted_upstream_init(struct scripted_upstream *upstream, const uint64_t *now_ms)
{
	*upstream = (struct scripted_upstream){ .exchanger = { start, cancel },
						.now_ms = now_ms,
						.builder = dns_builder_new() };
}

void scripted_upstream_deinit(struct scripted_upstream *upstream)
{
	VEC_FOREACH(line, &upstream->script) {
		free(line->group);
		free(line->name);
		free(line->reply);
	}
	VEC_FOREACH(line, &upstream->log)
		free(*line);
	VEC_FREE(&upstream->script);
	VEC_FREE(&upstream->calls);
	VEC_FREE(&upstream->log);
	dns_builder_free(upstream->builder);
}
