/*
 * Finds the records of a wire name. A group's tags and ids lie together, so that a look-up costs
 * one TLB miss before it reaches the record. Built once, then read by any thread.
 */
#pragma once

#include <emmintrin.h>

#include "base/hash.h"
#include "lists/record_store.h"

#define NAME_GROUP_SLOTS 8

struct name_group {
	uint16_t tags[NAME_GROUP_SLOTS]; /**< 0 marks a free slot; a group fills from its start. */
	uint32_t ids[NAME_GROUP_SLOTS];
};

struct name_table {
	struct name_group *groups;
	uint32_t group_count;
};

/** Indexes the @p name_count records of @p store that are not patterns, and chains equal names. */
void name_table_init(struct name_table *table, struct record_store *store, size_t name_count);
void name_table_deinit(struct name_table *table);
size_t name_table_memory(const struct name_table *table);

static inline struct name_group *name_table_home(const struct name_table *table, uint64_t hash)
{
	return &table->groups[(hash >> 32) * table->group_count >> 32];
}

static inline uint16_t name_table_tag(uint64_t hash)
{
	return (uint16_t)((uint16_t)hash ? hash : 1);
}

/* Unless this is inlined early, GCC takes it for a function without effect and drops the call. */
ALWAYS_INLINE void name_table_prefetch(const struct name_table *table, uint64_t hash)
{
	const struct name_group *home = name_table_home(table, hash);

	__builtin_prefetch(home);
	__builtin_prefetch(&home->ids[NAME_GROUP_SLOTS - 1]);
}

static inline struct name_group *name_table_next_group(const struct name_table *table,
						       struct name_group *group)
{
	return group + 1 == table->groups + table->group_count ? table->groups : group + 1;
}

/** Two bits for each slot of @p group; the lower is set where the tag is that of @p hash. */
static inline unsigned name_group_candidates(const struct name_group *group, uint64_t hash)
{
	__m128i tags = _mm_load_si128((const __m128i *)group->tags);
	__m128i wanted = _mm_set1_epi16((short)name_table_tag(hash));

	return (unsigned)_mm_movemask_epi8(_mm_cmpeq_epi16(tags, wanted)) & 0x5555;
}

/** The id of the record that is most likely the name's, without reading it; 0 if it has none. */
static inline uint32_t name_table_guess(const struct name_table *table, uint64_t hash)
{
	for (struct name_group *group = name_table_home(table, hash);;
	     group = name_table_next_group(table, group)) {
		unsigned equal = name_group_candidates(group, hash);

		if (equal)
			return group->ids[__builtin_ctz(equal) / 2];
		if (LIKELY(group->tags[NAME_GROUP_SLOTS - 1] == 0))
			return 0;
	}
}

/** The slot with the id of the name's first record, or NULL. @p hash is hash_keyed() of it. */
static inline uint32_t *name_table_find(const struct name_table *table,
					const struct record_store *store, uint64_t hash,
					const uint8_t *name, size_t size)
{
	for (struct name_group *group = name_table_home(table, hash);;
	     group = name_table_next_group(table, group)) {
		unsigned equal = name_group_candidates(group, hash);

		for (; equal; equal &= equal - 1) {
			uint32_t *slot = &group->ids[__builtin_ctz(equal) / 2];
			if (LIKELY(record_is_for(record_at(store, *slot), name, size)))
				return slot;
		}
		if (LIKELY(group->tags[NAME_GROUP_SLOTS - 1] == 0))
			return NULL;
	}
}
