/* How both cache levels hash questions and tell the time. */
#pragma once

#include "base/hash.h"
#include "dns/question.h"

/** Cache times are eighths of a second, which fit 32 bits for 15 years of running. */
#define TICKS_PER_SECOND 8
#define TICK_MS (1000 / TICKS_PER_SECOND)
#define TICK_NEVER UINT32_MAX

/** An answer is refreshed ahead no earlier than this many ticks before it expires. */
#define PREFETCH_WINDOW (5 * TICKS_PER_SECOND)

static inline uint32_t tick_of_ms(uint64_t ms)
{
	return (uint32_t)(ms / TICK_MS);
}

static inline uint32_t tick_after(uint32_t tick, uint32_t seconds)
{
	return (uint32_t)MIN(tick + (uint64_t)seconds * TICKS_PER_SECOND, (uint64_t)TICK_NEVER);
}

/** The TTL to show at @p now, which is not after @p expires. */
static inline uint32_t ttl_left(uint32_t expires, uint32_t now)
{
	return (uint32_t)(((uint64_t)expires - now + TICKS_PER_SECOND - 1) / TICKS_PER_SECOND);
}

static inline uint64_t name_hash(const struct dns_question *question)
{
	/* A constant size lets the compiler unroll the usual case. */
	if (LIKELY(question->name_size <= DNS_NAME_BLOCK))
		return hash_keyed(question->name, DNS_NAME_BLOCK);
	return hash_keyed(question->name, roundup(question->name_size, DNS_NAME_BLOCK));
}

/** A subject is the hash of a name and type: all that threads need to speak of an entry. */
static inline uint32_t subject_of_hash(uint64_t hash_of_name, uint16_t type)
{
	return (uint32_t)hash_mix(hash_of_name, type);
}

static inline uint32_t subject_of(const struct dns_question *question)
{
	return subject_of_hash(name_hash(question), question->type);
}

/** Which of @p count resolvers a name belongs to. */
static inline unsigned resolver_of(const struct dns_question *question, unsigned count)
{
	return count == 1 ? 0 : (unsigned)((name_hash(question) >> 32) * count >> 32);
}

/** What one cache may hold. */
struct cache_limits {
	size_t entries, bytes;
};
