#include "resolver/limited_zones.h"

#include "base/alloc.h"
#include "base/assert.h"

struct limited_zones *limited_zones_new(size_t count, const struct known_names *known,
					const struct ref_index *records)
{
	size_t slot_count = 4;

	while (slot_count < 2 * count)
		slot_count *= 2;

	struct limited_zones *zones =
		xcalloc(1, sizeof(*zones) + slot_count * sizeof(struct limited_zone));

	zones->message.kind = MESSAGE_LIMITED_ZONES;
	zones->known = known;
	zones->records = *records;
	zones->slot_count = slot_count;
	return zones;
}

/* The zone with @p key, or the free slot for it. */
static struct limited_zone *slot_for(struct limited_zones *zones, uint64_t key)
{
	size_t mask = zones->slot_count - 1, slot = key & mask;

	while (zones->slots[slot].key != 0 && zones->slots[slot].key != key)
		slot = (slot + 1) & mask;
	return &zones->slots[slot];
}

void limited_zones_add(struct limited_zones *zones, uint64_t key, uint32_t quota,
		       unsigned sound_kinds)
{
	ASSERT(zones->count < zones->slot_count / 2);
	zones->count++;
	*slot_for(zones, key) =
		(struct limited_zone){ .key = key, .quota = quota, .sound_kinds = sound_kinds };
}

bool limited_zones_pass(struct limited_zones *zones, const struct dns_question *question,
			uint32_t question_hash, uint64_t group_id, const struct ip *client,
			uint32_t now, uint32_t *turned_away)
{
	struct limited_zone *zone = NULL;
	struct suffixes suffixes;
	unsigned depth;

	suffixes_of(question->name, &suffixes);
	for (depth = suffixes.depth; depth > 0; depth--)
		if ((zone = slot_for(zones, suffix_key(&suffixes, depth, group_id)))->key)
			break;
	if (depth == 0 || zone->sound_kinds >> type_kind_of(question->type) & 1 ||
	    known_names_cover(zones->known, &suffixes, depth))
		return true;

	size_t bucket = client_hash(client) % LIMITED_ZONE_BUCKETS;

	if (zone->tick != now) {
		zone->tick = now;
		memset(zone->passed, 0, sizeof(zone->passed));
	}
	if (zone->passed[bucket] < zone->quota) {
		zone->passed[bucket]++;
		*turned_away = zone->turned_away[bucket];
		zone->turned_away[bucket] = 0;
		return true;
	}
	/* A wrong guess costs only one needless request, or one SERVFAIL. */
	if (ref_index_may_have(&zones->records, question_hash))
		return true;
	zone->turned_away[bucket]++;
	return false;
}
