#include "dns/builder.h"
#include "resolver/internal.h"
#include "support/unit.h"

static const struct dns_answer *large_answer(struct dns_builder *builder, uint8_t filling)
{
	static uint8_t text[60000];

	memset(text, filling, sizeof(text));
	dns_builder_start(builder, NULL);
	dns_builder_add(builder, &(struct dns_record){ .type = DNS_TYPE_HINFO,
						       .data = text,
						       .data_size = sizeof(text) });
	return dns_builder_finish(builder, DNS_NOERROR, false);
}

START_TEST(replies_share_a_large_answer_only_while_it_is_the_same)
{
	static struct resolver resolver;
	struct dns_builder *builder = dns_builder_new();
	struct channel *channel = channel_new(8, &resolver.doorbell);
	const uint8_t fillings[] = { 1, 1, 2 };
	struct request *requests[ARRAY_SIZE(fillings)];

	VEC_PUSH(&resolver.workers, (struct client_worker){ .link.to_worker = channel });
	for (size_t i = 0; i < ARRAY_SIZE(fillings); i++) {
		requests[i] = xcalloc(1, sizeof(*requests[i]));
		outbox_reply(&resolver, requests[i], (struct resolution){ 0 },
			     large_answer(builder, fillings[i]));
	}
	ck_assert_ptr_eq(requests[0]->resolution.answer, requests[1]->resolution.answer);
	for (size_t i = 0; i < ARRAY_SIZE(fillings); i++) {
		const struct dns_answer *expected = large_answer(builder, fillings[i]);

		ck_assert(!memcmp(requests[i]->resolution.answer, expected,
				  dns_answer_size(expected)));
	}
	channel_free(channel, message_free);
	message_answer_release(resolver.last_large_answer);
	VEC_FREE(&resolver.workers);
	dns_builder_free(builder);
}
END_TEST

UNIT_SUITE("outbox")
{
	tcase_add_test(tests, replies_share_a_large_answer_only_while_it_is_the_same);
}
