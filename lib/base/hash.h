/* Hashes. Any thread. */
#pragma once

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "base/util.h"

/** Drawn before main() runs and constant from then on. */
extern uint8_t hash_secret[XXH3_SECRET_DEFAULT_SIZE];

/** Likewise: a key for block_digest() for each block of the longest name. */
extern uint8_t hash_block_keys[256];

/** For tables whose keys come from outside: differs from run to run, so never store it. */
static inline uint64_t hash_keyed(const void *data, size_t size)
{
	return XXH3_64bits_withSecret(data, size, hash_secret, sizeof(hash_secret));
}

/** Folds a number into a hash. Stored fingerprints are made with it, so it must not change. */
static inline uint64_t hash_mix(uint64_t hash, uint64_t value)
{
	__uint128_t product = (__uint128_t)(hash ^ value) * 0x9e3779b97f4a7c15ULL;

	return (uint64_t)product ^ (uint64_t)(product >> 64);
}

/** The same in every run and release, for fingerprints and checksums. Chain through @p seed. */
uint64_t hash_stable(uint64_t seed, const void *data, size_t size);
