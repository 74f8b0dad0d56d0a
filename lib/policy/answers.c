#include "policy/answers.h"

enum {
	RECENT = 4
};

/* A blocklist repeats one answer for every name, so a look at the last few finds the twins. */
static const struct dns_answer *keep(struct answers *answers, unsigned rcode)
{
	const struct dns_answer *made = dns_builder_finish(answers->builder, rcode, false);
	size_t size = dns_answer_size(made), count = answers->owned.count;

	for (size_t i = count - MIN(count, (size_t)RECENT); i < count; i++) {
		const struct dns_answer *kept = answers->owned.items[i];

		if (dns_answer_size(kept) == size && memcmp(kept, made, size) == 0)
			return kept;
	}
	VEC_PUSH(&answers->owned, dns_answer_copy(made));
	return answers->owned.items[count];
}

static const struct dns_answer *negative_answer(struct answers *answers, unsigned rcode)
{
	dns_builder_start(answers->builder, NULL);
	dns_builder_add_local_soa(answers->builder, NEGATIVE_TTL);
	return keep(answers, rcode);
}

void answers_init(struct answers *answers)
{
	*answers = (struct answers){ .builder = dns_builder_new() };
	answers->nxdomain = negative_answer(answers, DNS_NXDOMAIN);
	answers->nodata = negative_answer(answers, DNS_NOERROR);
}

void answers_deinit(struct answers *answers)
{
	VEC_FOREACH(answer, &answers->owned)
		free(*answer);
	VEC_FREE(&answers->owned);
	dns_builder_free(answers->builder);
}

struct local_addresses answers_of_addresses(struct answers *answers, const struct ip *addresses,
					    size_t count)
{
	struct local_addresses local = { .blocks = true };

	for (enum family family = FAMILY_V4; family < FAMILIES; family++) {
		bool any = false;

		dns_builder_start(answers->builder, NULL);
		for (size_t i = 0; i < count; i++) {
			if (ip_is_v4(&addresses[i]) != (family == FAMILY_V4))
				continue;
			dns_builder_add_address(answers->builder, &addresses[i]);
			local.blocks &= ip_is_unspecified(&addresses[i]);
			any = true;
		}
		if (any)
			local.answers[family] = keep(answers, DNS_NOERROR);
	}
	return local;
}

const struct dns_answer *answers_of_pointer(struct answers *answers, const uint8_t *target)
{
	struct dns_record record = { .type = DNS_TYPE_PTR,
				     .data = target,
				     .data_size = (uint16_t)dns_name_size(target) };

	dns_builder_start(answers->builder, NULL);
	dns_builder_add(answers->builder, &record);
	return keep(answers, DNS_NOERROR);
}
