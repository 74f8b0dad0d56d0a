/*
 * Counts each client prefix's queries in each second. A prefix's queries may reach any worker, yet
 * no line is written by two: a worker counts in its own table, and reads the others' only when a
 * prefix has used up the allowance that this worker gave it.
 */
#pragma once

#include "base/ip.h"

struct rate_table;

/** Its memory is touched only once it is used. */
struct rate_table *rate_table_new(void);
void rate_table_free(struct rate_table *table);

struct rate_limit {
	uint32_t rate;                    /**< Queries a second. */
	uint8_t prefix4, prefix6;         /**< Bits, out of 32 and 128. */
	struct rate_table *const *tables; /**< Every worker's; borrowed. */
	unsigned table_count;
};

/** Names a prefix in one second, and starts loading its counter in @p own. */
uint64_t rate_limit_key(const struct rate_limit *limit, const struct rate_table *own,
			const struct ip *client, uint32_t second);

/**
 * Counts a query. Only the thread that owns @p own may call it.
 * @return 0 within the limit, else how many of this second's queries here have been over it.
 */
uint32_t rate_limit_count(const struct rate_limit *limit, struct rate_table *own, uint64_t key);
