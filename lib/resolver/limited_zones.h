/*
 * A resolver's limited zones as one worker sees them, so that a flood is turned away before the
 * ring. The worker lets a few queries of each zone and client through in every tick. The resolver
 * chooses among those, and learns from them how many were turned away.
 */
#pragma once

#include "cache/ref_index.h"
#include "resolver/known_names.h"
#include "resolver/message.h"

#define LIMITED_ZONE_BUCKETS 32

/** Some zones drop one type of question and answer the others. The rarer types go together. */
enum type_kind {
	KIND_A,
	KIND_AAAA,
	KIND_HTTPS,
	KIND_OTHER,
	TYPE_KINDS
};

static inline enum type_kind type_kind_of(uint16_t type)
{
	switch (type) {
	case DNS_TYPE_A:
		return KIND_A;
	case DNS_TYPE_AAAA:
		return KIND_AAAA;
	case DNS_TYPE_HTTPS:
		return KIND_HTTPS;
	default:
		return KIND_OTHER;
	}
}

struct limited_zone {
	uint64_t key;   /**< As suffix_key(); 0 for a free slot. */
	uint32_t quota; /**< For each bucket of clients and each tick. */
	uint32_t tick;
	unsigned sound_kinds; /**< A bit for each enum type_kind that is exempt. */
	uint32_t passed[LIMITED_ZONE_BUCKETS], turned_away[LIMITED_ZONE_BUCKETS];
};

/** A message, which the worker keeps until the next. Its pointers last as long as the resolver. */
struct limited_zones {
	struct message message;
	const struct known_names *known;
	struct ref_index records;
	size_t count, slot_count;
	struct limited_zone slots[];
};

/** With room for @p count zones. Release with free(). */
struct limited_zones *limited_zones_new(size_t count, const struct known_names *known,
					const struct ref_index *records);
void limited_zones_add(struct limited_zones *zones, uint64_t key, uint32_t quota,
		       unsigned sound_kinds);

/**
 * The worker's thread. Whether a query may go to the resolver.
 * @param turned_away  May be set, for the request's member of that name.
 */
bool limited_zones_pass(struct limited_zones *zones, const struct dns_question *question,
			uint32_t question_hash, uint64_t group_id, const struct ip *client,
			uint32_t now, uint32_t *turned_away);
