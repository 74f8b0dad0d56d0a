/* The ready-made answers of a policy; each suits any name. Private to lib/policy. */
#pragma once

#include "base/vec.h"
#include "dns/builder.h"

enum {
	NEGATIVE_TTL = 30 /**< Of blocks and other local negative answers. */
};

enum family {
	FAMILY_V4,
	FAMILY_V6,
	FAMILIES
};

/** What an `address` line or a hosts file gives a name. */
struct local_addresses {
	const struct dns_answer *answers[FAMILIES]; /**< NULL for a family without addresses. */
	bool blocks;                                /**< They are all 0.0.0.0 or ::. */
};

struct answers {
	const struct dns_answer *nxdomain, *nodata;
	VEC(struct dns_answer *) owned;
	struct dns_builder *builder;
};

void answers_init(struct answers *answers);
void answers_deinit(struct answers *answers);

/** @p count is at least 1, and few enough to fit a message. */
struct local_addresses answers_of_addresses(struct answers *answers, const struct ip *addresses,
					    size_t count);
const struct dns_answer *answers_of_pointer(struct answers *answers, const uint8_t *target);
