#include "base/hash.h"

#include "base/random.h"

_Alignas(CACHE_LINE) uint8_t hash_secret[XXH3_SECRET_DEFAULT_SIZE];

__attribute__((constructor)) static void draw_secret(void)
{
	random_fill(hash_secret, sizeof(hash_secret));
}

uint64_t hash_stable(uint64_t seed, const void *data, size_t size)
{
	return XXH3_64bits_withSeed(data, size, seed);
}
