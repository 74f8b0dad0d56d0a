#include "worker/rate_limit.h"

#include "base/alloc.h"
#include "base/counter.h"
#include "base/hash.h"

enum {
	SLOTS = 1 << 17
};

/* A key is the slot's number in its low half, then 20 bits of hash, then 12 of the second. */
#define LABEL_MASK 0xffffffff00000000ULL
#define SECOND_SHIFT 52

struct rate_slot {
	struct counter passed; /* The label of the key above the queries let through. */
	uint32_t allowance;    /* Others are consulted when the count reaches this. */
	uint32_t excess;
};

struct rate_table {
	struct rate_slot slots[SLOTS];
};

struct rate_table *rate_table_new(void)
{
	return xalloc_pages(sizeof(struct rate_table));
}

void rate_table_free(struct rate_table *table)
{
	free_pages(table, sizeof(*table));
}

uint64_t rate_limit_key(const struct rate_limit *limit, const struct rate_table *own,
			const struct ip *client, uint32_t second)
{
	unsigned host_bits = ip_is_v4(client) ? 32U - limit->prefix4 : 128U - limit->prefix6;
	__uint128_t network = host_bits < 128 ? ip_number(client) >> host_bits << host_bits : 0;
	/* With the second mixed in, two prefixes share a slot for one second at most. */
	uint64_t hash = hash_mix(hash_keyed(&network, sizeof(network)), second);

	__builtin_prefetch(&own->slots[hash % SLOTS], 1);
	return (uint64_t)second << SECOND_SHIFT | (hash & ((1ULL << SECOND_SHIFT) - 1));
}

static uint32_t passed_in(const struct rate_table *table, uint64_t key)
{
	uint64_t passed = counter_get(&table->slots[key % SLOTS].passed);

	return (passed ^ key) & LABEL_MASK ? 0 : (uint32_t)passed;
}

/* This worker's part of what is left of the limit; the others may be taking theirs. */
static uint32_t further_allowance(const struct rate_limit *limit, uint64_t key)
{
	uint64_t passed = passed_in(limit->tables[0], key);

	for (unsigned i = 1; i < limit->table_count; i++)
		passed += passed_in(limit->tables[i], key);
	if (passed >= limit->rate)
		return 0;
	return MAX((uint32_t)(limit->rate - passed) / (2 * limit->table_count), 1U);
}

uint32_t rate_limit_count(const struct rate_limit *limit, struct rate_table *own, uint64_t key)
{
	struct rate_slot *slot = &own->slots[key % SLOTS];
	uint64_t passed = counter_get(&slot->passed);

	if ((passed ^ key) & LABEL_MASK) {
		/* A spray of forged sources must not reset the count of a busy prefix. */
		if ((passed ^ key) >> SECOND_SHIFT == 0 && (uint32_t)passed > 1)
			return 0;
		passed = key & LABEL_MASK;
		counter_set(&slot->passed, passed);
		slot->allowance = limit->rate / (4 * limit->table_count);
		slot->excess = 0;
	}
	if ((uint32_t)passed >= slot->allowance && !slot->excess)
		slot->allowance += further_allowance(limit, key);
	if ((uint32_t)passed >= slot->allowance)
		return ++slot->excess;
	counter_set(&slot->passed, passed + 1);
	return 0;
}
