/*
 * The Internet checksum (RFC 1071). Sums are of words as they lie in memory, so they are added
 * with a plain + and the result is stored without swapping bytes.
 */
#pragma once

#include <emmintrin.h>

#include "base/util.h"

/** checksum_sum() reads, and ignores, up to this many bytes past its data. */
#define CHECKSUM_OVERREAD 32

static inline uint64_t checksum_word(const uint8_t *four_bytes)
{
	uint32_t word;

	memcpy(&word, four_bytes, sizeof(word));
	return word;
}

/** For headers, whose length is a constant. */
static inline uint64_t checksum_words(const uint8_t *data, size_t words)
{
	uint64_t sum = 0;

#pragma GCC unroll 10
	for (size_t i = 0; i < words; i++)
		sum += checksum_word(data + 4 * i);
	return sum;
}

static inline uint64_t checksum_sum(const uint8_t *data, size_t size)
{
	static const uint64_t ones_then_zeros[8] = { ~0ULL, ~0ULL, ~0ULL, ~0ULL };
	size_t whole = size & ~(size_t)31;
	const __m128i *mask = (const __m128i *)((const uint8_t *)ones_then_zeros + 32 - size % 32);
	const __m128i *block = (const __m128i *)(data + whole);

	/* The ragged end comes first and is masked, so that no branch depends on its length. */
	__m128i a = _mm_and_si128(_mm_loadu_si128(block), _mm_loadu_si128(mask));
	__m128i b = _mm_and_si128(_mm_loadu_si128(block + 1), _mm_loadu_si128(mask + 1));
	__m128i all = _mm_add_epi64(a, b);
	__m128i high = _mm_add_epi64(_mm_srli_epi64(a, 32), _mm_srli_epi64(b, 32));

	while (block != (const __m128i *)data) {
		block -= 2;
		a = _mm_loadu_si128(block);
		b = _mm_loadu_si128(block + 1);
		all = _mm_add_epi64(all, _mm_add_epi64(a, b));
		high = _mm_add_epi64(high,
				     _mm_add_epi64(_mm_srli_epi64(a, 32), _mm_srli_epi64(b, 32)));
	}
	/* `all` may have wrapped, but without the high halves it is the exact sum of the low. */
	__m128i sum = _mm_add_epi64(_mm_sub_epi64(all, _mm_slli_epi64(high, 32)), high);

	return (uint64_t)_mm_cvtsi128_si64(_mm_add_epi64(sum, _mm_unpackhi_epi64(sum, sum)));
}

/** 0xffff for data that holds its own right checksum. */
static inline uint16_t checksum_fold(uint64_t sum)
{
	/* Adding a number to its own rotation leaves the end-around sum in the upper half. */
	uint32_t half = (uint32_t)((sum + (sum << 32 | sum >> 32)) >> 32);

	return (uint16_t)((half + (half << 16 | half >> 16)) >> 16);
}

static inline void checksum_store(uint8_t *field, uint16_t value)
{
	memcpy(field, &value, sizeof(value));
}
