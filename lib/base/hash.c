#include "base/hash.h"

#include "base/random.h"

_Alignas(CACHE_LINE) uint8_t hash_secret[XXH3_SECRET_DEFAULT_SIZE];
_Alignas(CACHE_LINE) uint8_t hash_block_keys[256];

__attribute__((constructor)) static void draw_secret(void)
{
	random_fill(hash_secret, sizeof(hash_secret));
	random_fill(hash_block_keys, sizeof(hash_block_keys));
}

uint64_t hash_stable(uint64_t seed, const void *data, size_t size)
{
	return XXH3_64bits_withSeed(data, size, seed);
}
