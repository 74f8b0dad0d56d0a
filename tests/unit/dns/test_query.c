#include <ldns/ldns.h>

#include "base/alloc.h"
#include "dns/builder.h"
#include "dns/query.h"
#include "support/unit.h"

enum {
	ROOM = 4096,
	OUR_SIZE = 1232
};

/* A query made by ldns, with random spelling, flags and EDNS. */
static size_t random_query(uint8_t message[ROOM])
{
	static const char *const names[] = {
		".",
		"A.test.",
		"wWw.ExAmPlE.tEsT.",
		"a\\000b\\.c.Z[@.test.",
		"A-rather-long-label-that-just-fills-a-block.with-Another1.test.",
		"A-rather-long-label-that-just-leaves-a-block.with-Another1.test."
	};
	static const ldns_rr_type types[] = { 1, 28, 16, 65, 257, 65280 };
	ldns_pkt *packet =
		ldns_pkt_query_new(ldns_dname_new_frm_str(names[unit_below(ARRAY_SIZE(names))]),
				   types[unit_below(ARRAY_SIZE(types))], LDNS_RR_CLASS_IN,
				   unit_random() & (LDNS_RD | LDNS_CD | LDNS_AD));
	uint8_t *wire;
	size_t size;

	ldns_pkt_set_id(packet, (uint16_t)unit_random());
	if (unit_below(3)) {
		ldns_pkt_set_edns_udp_size(packet, (uint16_t)(1 + unit_below(ROOM)));
		ldns_pkt_set_edns_do(packet, unit_below(2));
		/* Padding; or that and a cookie; or the cookie. */
		static const char options[] = "\0\14\0\2\0\0\0\12\0\10cookie!!";
		size_t first = unit_below(2) ? 0 : 6, end = first == 0 && unit_below(2) ? 6 : 18;

		if (unit_below(2))
			ldns_pkt_set_edns_data(packet,
					       ldns_rdf_new_frm_data(LDNS_RDF_TYPE_UNKNOWN,
								     end - first, options + first));
	}
	ck_assert_int_eq(ldns_pkt2wire(&wire, packet, &size), LDNS_STATUS_OK);
	memset(message, 0xa5, ROOM);
	memcpy(message, wire, size);
	free(wire);
	ldns_pkt_free(packet);
	return size;
}

static const struct dns_answer *random_answer(struct dns_builder *builder,
					      const struct dns_question *question)
{
	dns_builder_start(builder, unit_below(2) ? question : NULL);
	for (uint32_t left = unit_below(90); left > 0; left--)
		dns_builder_add_address(
			builder, &(struct ip){ { [10] = 0xff, 0xff, 192, 0, 2, (uint8_t)left } });
	return dns_builder_finish(builder, DNS_NOERROR, unit_below(2));
}

static void check_reply(const ldns_pkt *asked, const ldns_pkt *got, const struct dns_reply *reply,
			bool fits)
{
	bool knows_ad = ldns_pkt_ad(asked) || ldns_pkt_edns_do(asked);

	ck_assert(ldns_pkt_qr(got) && ldns_pkt_ra(got) && !ldns_pkt_aa(got));
	ck_assert(ldns_pkt_id(got) == ldns_pkt_id(asked) && ldns_pkt_rd(got) == ldns_pkt_rd(asked));
	ck_assert(ldns_pkt_cd(got) == ldns_pkt_cd(asked) && ldns_pkt_tc(got) == !fits);
	ck_assert(ldns_pkt_ad(got) ==
		  (fits && knows_ad && reply->answer->flags & DNS_ANSWER_AUTHENTIC));
	ck_assert(ldns_pkt_edns_do(got) == ldns_pkt_edns_do(asked));
	ck_assert_uint_eq(ldns_pkt_edns_udp_size(got), ldns_pkt_edns(asked) ? OUR_SIZE : 0);
	ck_assert_uint_eq(ldns_pkt_ancount(got), fits ? reply->answer->answer_count : 0);
	if (ldns_pkt_ancount(got) > 0)
		ck_assert_uint_eq(ldns_rr_ttl(ldns_rr_list_rr(ldns_pkt_answer(got),
							      unit_below(ldns_pkt_ancount(got)))),
				  reply->ttl);
}

START_TEST(replies_are_what_ldns_expects)
{
	struct dns_builder *builder = dns_builder_new();

	for (int round = 0; round < 2000; round++) {
		uint8_t message[ROOM], sent[ROOM];
		size_t size = random_query(message), limit = DNS_UDP_CLASSIC + unit_below(800);
		struct dns_query query;
		ldns_pkt *asked, *got;

		memcpy(sent, message, size);
		ck_assert_int_eq(ldns_wire2pkt(&asked, message, size), LDNS_STATUS_OK);
		ck_assert_int_eq(dns_query_parse(&query, message, size), DNS_QUERY_OK);
		ck_assert_uint_eq(query.udp_size, ldns_pkt_edns(asked)
							  ? MAX(ldns_pkt_edns_udp_size(asked), 512)
							  : 0);

		struct dns_reply reply = { random_answer(builder, &query.question),
					   unit_below(100000),
					   .extended_error = unit_below(2) ? DNS_EDE_STALE : 0 };
		size_t end = dns_question_end(&query.question);

		size = dns_write_reply(message, &query, &reply, limit, OUR_SIZE);
		ck_assert_uint_le(size, limit);
		ck_assert_mem_eq(message + DNS_HEADER_SIZE, sent + DNS_HEADER_SIZE,
				 end - DNS_HEADER_SIZE);
		ck_assert_int_eq(ldns_wire2pkt(&got, message, size), LDNS_STATUS_OK);
		check_reply(asked, got, &reply,
			    end + reply.answer->records_size +
					    (query.udp_size ? DNS_OPT_SIZE : 0) <=
				    limit);
		ldns_pkt_free(asked);
		ldns_pkt_free(got);
	}
	dns_builder_free(builder);
}
END_TEST

START_TEST(a_short_reply_is_the_same_from_both_writers)
{
	struct dns_builder *builder = dns_builder_new();
	unsigned compared = 0;

	for (int round = 0; round < 5000; round++) {
		uint8_t quick[ROOM], full[ROOM];
		size_t size = random_query(full);
		struct dns_query query;

		memcpy(quick, full, ROOM);
		ck_assert_int_eq(dns_query_parse(&query, full, size), DNS_QUERY_OK);

		struct dns_reply reply = { .answer = random_answer(builder, &query.question),
					   .ttl = (uint32_t)unit_random(),
					   .extended_error = unit_below(2) ? DNS_EDE_BLOCKED : 0 };

		if (!dns_reply_is_short(&query, reply.answer))
			continue;
		size = dns_write_reply(full, &query, &reply, DNS_UDP_CLASSIC, OUR_SIZE);

		size_t bare =
			dns_write_short_reply(quick, &query, reply.answer, reply.ttl, OUR_SIZE);

		ck_assert_uint_eq(
			dns_explain_short_reply(quick, bare, &query, reply.extended_error), size);
		ck_assert_mem_eq(quick, full, size);
		compared++;
	}
	ck_assert_uint_gt(compared, 500);
	dns_builder_free(builder);
}
END_TEST

START_TEST(the_longest_short_reply_fills_a_classic_datagram)
{
	static const uint8_t text[DNS_UDP_CLASSIC];
	struct dns_builder *builder = dns_builder_new();
	struct dns_query query = { .udp_size = DNS_UDP_CLASSIC };
	uint8_t name[DNS_NAME_MAX] = { 0 }, message[ROOM] = { 0 };
	size_t longest = 0;

	memset(name, 1, DNS_NAME_MAX - 1);
	dns_question_init(&query.question, name, DNS_TYPE_TXT, 0);
	for (uint16_t data_size = 1; data_size < 300; data_size++) {
		dns_builder_start(builder, &query.question);
		dns_builder_add(builder, &(struct dns_record){ .type = DNS_TYPE_TXT,
							       .data = text,
							       .data_size = data_size });

		const struct dns_answer *answer = dns_builder_finish(builder, DNS_NOERROR, false);

		if (!dns_reply_is_short(&query, answer))
			continue;
		longest = dns_write_short_reply(message, &query, answer, 1, OUR_SIZE);
		longest = dns_explain_short_reply(message, longest, &query, DNS_EDE_STALE);
	}
	ck_assert_uint_eq(longest, DNS_UDP_CLASSIC);
	dns_builder_free(builder);
}
END_TEST

static bool are_alike(const struct dns_query *a, const struct dns_query *b)
{
	return a->flags == b->flags && a->udp_size == b->udp_size && a->cookie_at == b->cookie_at &&
	       memcmp(&a->question, &b->question,
		      offsetof(struct dns_question, name) +
			      roundup(a->question.name_size, DNS_NAME_BLOCK)) == 0;
}

static bool ldns_parses(const uint8_t *message, size_t size)
{
	ldns_pkt *packet = NULL;
	bool parses = ldns_wire2pkt(&packet, message, size) == LDNS_STATUS_OK;

	ldns_pkt_free(packet);
	return parses;
}

START_TEST(damaged_queries_are_judged_alike_by_both_parsers)
{
	unsigned seen[DNS_QUERY_COOKIE_ONLY + 1] = { 0 }, skimmed = 0, misread = 0;

	for (int round = 0; round < 30000; round++) {
		uint8_t message[ROOM];
		size_t size = random_query(message);
		struct dns_query quick, full;

		for (uint32_t left = unit_below(3); left > 0; left--)
			message[unit_below((uint32_t)size)] =
				(uint8_t)(unit_random() >> unit_below(64));
		if (unit_below(4) == 0)
			size = unit_below((uint32_t)size + 3);

		enum dns_query_status status = dns_query_parse(&full, message, size);
		uint8_t *exact = xmemdup(message, size + DNS_QUERY_SLACK);

		seen[status]++;
		if (dns_query_skim(_i, &quick, exact, size)) {
			bool holds = dns_skim_holds(&quick.question);

			skimmed += holds;
			misread += !holds;
			if (holds && (status != DNS_QUERY_OK || !are_alike(&quick, &full)))
				ck_abort_msg("round %d: the parsers disagree", round);
		}
		free(exact);
		if (status == DNS_QUERY_RUNT || status == DNS_QUERY_RESPONSE)
			continue;

		/* ldns looks inside additional records other than OPT, which we pass over. */
		bool is_comparable = status == DNS_QUERY_OK &&
				     load_be16(message + DNS_AT_ARCOUNT) == (full.udp_size != 0);

		if (is_comparable && !ldns_parses(message, size))
			ck_abort_msg("round %d: misread", round);

		struct dns_reply refusal = { .answer = dns_answer_empty(DNS_REFUSED) };
		size_t reply_size =
			dns_write_reply(message, &full, &refusal, DNS_UDP_CLASSIC, OUR_SIZE);

		if (reply_size > size || !ldns_parses(message, reply_size))
			ck_abort_msg("round %d: the refusal is malformed or larger than the query",
				     round);
	}
	for (size_t status = 0; status <= DNS_QUERY_BADVERS; status++)
		ck_assert_uint_gt(seen[status], 0);
	ck_assert(skimmed > seen[DNS_QUERY_OK] / 3 && misread > 0);
}
END_TEST

UNIT_SUITE("queries")
{
	tcase_add_test(tests, replies_are_what_ldns_expects);
	tcase_add_test(tests, a_short_reply_is_the_same_from_both_writers);
	tcase_add_test(tests, the_longest_short_reply_fills_a_classic_datagram);
	tcase_add_loop_test(tests, damaged_queries_are_judged_alike_by_both_parsers, 0,
			    simd_best + 1);
}
