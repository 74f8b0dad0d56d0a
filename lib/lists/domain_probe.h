/* The look-ups in a matcher's table that one name needs. They can be planned and prefetched ahead.
 */
#pragma once

#include "base/util.h"
#include "dns/protocol.h"

/** For one name: one for each label, and the root. */
#define DOMAIN_PROBES_MAX (DNS_NAME_MAX / 2 + 1)

/** A suffix of the name that is as long as some entry, and so worth looking up. */
struct domain_probe {
	uint64_t hash;
	uint8_t offset, size, labels, labels_below;
};

struct domain_probes {
	const struct domain_probe *items;
	size_t count;
};
