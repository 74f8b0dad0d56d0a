/*
 * Work on 64 bytes at once, which is enough for nearly every name and most answers. Every level
 * gives the same result. Any thread.
 */
#pragma once

#include "base/simd.h"

#define BLOCK_BYTES 64

/* Adding this makes 'A' to 'Z' the lowest signed bytes, so that one comparison finds them. */
#define BLOCK_UPPER_SHIFT (128 - 'A')
#define BLOCK_UPPER_END (-128 + 26)

static inline size_t block_fold_sse(uint8_t *out, const uint8_t *text)
{
	uint64_t zeros = 0;

#pragma GCC unroll 4
	for (int at = 0; at < BLOCK_BYTES; at += 16)
		zeros |= (uint64_t)_mm_movemask_epi8(
				 _mm_cmpeq_epi8(simd_load16(text + at), _mm_setzero_si128()))
			 << at;

	size_t length = zeros ? (size_t)__builtin_ctzll(zeros) : BLOCK_BYTES;

#pragma GCC unroll 4
	for (int at = 0; at < BLOCK_BYTES; at += 16) {
		__m128i bytes = simd_load16(text + at) & simd_load16(simd_first_bytes(length) + at);
		__m128i upper =
			_mm_cmpgt_epi8(_mm_set1_epi8(BLOCK_UPPER_END),
				       _mm_add_epi8(bytes, _mm_set1_epi8(BLOCK_UPPER_SHIFT)));

		simd_store16(out + at, bytes | (upper & _mm_set1_epi8(0x20)));
	}
	return length;
}

static inline SIMD_FOR_AVX2 size_t block_fold_avx2(uint8_t *out, const uint8_t *text)
{
	__m256i halves[] = { simd_load32(text), simd_load32(text + 32) }, zero = { 0 };
	uint32_t low = (uint32_t)_mm256_movemask_epi8(_mm256_cmpeq_epi8(halves[0], zero));
	uint32_t high = (uint32_t)_mm256_movemask_epi8(_mm256_cmpeq_epi8(halves[1], zero));
	size_t length = _tzcnt_u64((uint64_t)high << 32 | low);

#pragma GCC unroll 2
	for (int half = 0; half < 2; half++) {
		__m256i bytes = halves[half] & simd_load32(simd_first_bytes(length) + 32 * half);
		__m256i upper = _mm256_cmpgt_epi8(
			_mm256_set1_epi8(BLOCK_UPPER_END),
			_mm256_add_epi8(bytes, _mm256_set1_epi8(BLOCK_UPPER_SHIFT)));

		_mm256_storeu_si256((__m256i *)out + half,
				    bytes | (upper & _mm256_set1_epi8(0x20)));
	}
	return length;
}

static inline SIMD_FOR_AVX512 size_t block_fold_avx512(uint8_t *out, const uint8_t *text)
{
	__m512i bytes = _mm512_loadu_si512(text);
	uint64_t zeros = _mm512_testn_epi8_mask(bytes, bytes);
	__mmask64 upper = _mm512_cmplt_epu8_mask(_mm512_sub_epi8(bytes, _mm512_set1_epi8('A')),
						 _mm512_set1_epi8(26));

	bytes = _mm512_mask_add_epi8(bytes, upper, bytes, _mm512_set1_epi8(0x20));
	_mm512_storeu_si512(out, _mm512_maskz_mov_epi8(_blsmsk_u64(zeros), bytes));
	return _tzcnt_u64(zeros);
}

/**
 * Reads a block and writes one: @p text in lower case up to its first zero, and zeros from there.
 * @return Where that zero is, or BLOCK_BYTES.
 */
ALWAYS_INLINE size_t block_fold(enum simd_level level, uint8_t *out, const uint8_t *text)
{
	return SIMD_CALL(level, block_fold, out, text);
}

static inline uint64_t block_add_halves(__m128i sums)
{
	return (uint64_t)_mm_cvtsi128_si64(_mm_add_epi64(sums, _mm_unpackhi_epi64(sums, sums)));
}

static inline SIMD_FOR_AVX2 uint64_t block_add_quarters(__m256i sums)
{
	return block_add_halves(
		_mm_add_epi64(_mm256_castsi256_si128(sums), _mm256_extracti128_si256(sums, 1)));
}

static inline SIMD_FOR_AVX512 uint64_t block_add_eighths(__m512i sums)
{
	return block_add_quarters(
		_mm256_add_epi64(_mm512_castsi512_si256(sums), _mm512_extracti64x4_epi64(sums, 1)));
}

static inline uint64_t block_digest_sse(const uint8_t *block, const uint8_t *key)
{
	__m128i sums = { 0 };

#pragma GCC unroll 4
	for (int at = 0; at < BLOCK_BYTES; at += 16) {
		__m128i words = _mm_add_epi32(simd_load16(block + at), simd_load16(key + at));

		sums = _mm_add_epi64(sums, _mm_mul_epu32(words, _mm_srli_epi64(words, 32)));
	}
	return block_add_halves(sums);
}

static inline SIMD_FOR_AVX2 uint64_t block_digest_avx2(const uint8_t *block, const uint8_t *key)
{
	__m256i low = _mm256_add_epi32(simd_load32(block), simd_load32(key));
	__m256i high = _mm256_add_epi32(simd_load32(block + 32), simd_load32(key + 32));

	return block_add_quarters(
		_mm256_add_epi64(_mm256_mul_epu32(low, _mm256_srli_epi64(low, 32)),
				 _mm256_mul_epu32(high, _mm256_srli_epi64(high, 32))));
}

static inline SIMD_FOR_AVX512 uint64_t block_digest_avx512(const uint8_t *block, const uint8_t *key)
{
	__m512i words = _mm512_add_epi32(_mm512_loadu_si512(block), _mm512_loadu_si512(key));

	return block_add_eighths(_mm512_mul_epu32(words, _mm512_srli_epi64(words, 32)));
}

/**
 * The NH function of UMAC (RFC 4418), over neighbouring words. Under a random block as @p key, any
 * two blocks have the same digest with a chance of 2^-32 at most. Mix it before taking part of it.
 */
ALWAYS_INLINE uint64_t block_digest(enum simd_level level, const uint8_t *block, const uint8_t *key)
{
	return SIMD_CALL(level, block_digest, block, key);
}

/** block_equal() may read up to the next multiple of this. */
#define BLOCK_EQUAL_STEP 32

/* The second half is read only if it counts; otherwise the first is read again. */
static inline bool block_equal_sse(const uint8_t *a, const uint8_t *b, size_t size)
{
	size_t second = (size - 1) & BLOCK_EQUAL_STEP;
	const size_t places[] = { 0, 16, second, second + 16 };
	uint64_t equal = 0;

#pragma GCC unroll 4
	for (int i = 0; i < 4; i++)
		equal |= (uint64_t)_mm_movemask_epi8(_mm_cmpeq_epi8(simd_load16(a + places[i]),
								    simd_load16(b + places[i])))
			 << 16 * i;
	return ~equal << (BLOCK_BYTES - size) == 0;
}

static inline SIMD_FOR_AVX2 bool block_equal_avx2(const uint8_t *a, const uint8_t *b, size_t size)
{
	size_t second = (size - 1) & BLOCK_EQUAL_STEP;
	uint32_t low =
		(uint32_t)_mm256_movemask_epi8(_mm256_cmpeq_epi8(simd_load32(a), simd_load32(b)));
	uint32_t high = (uint32_t)_mm256_movemask_epi8(
		_mm256_cmpeq_epi8(simd_load32(a + second), simd_load32(b + second)));

	return _bzhi_u64(~((uint64_t)high << 32 | low), (unsigned)size) == 0;
}

/** Compares 1 to BLOCK_BYTES bytes. */
ALWAYS_INLINE bool block_equal(enum simd_level level, const uint8_t *a, const uint8_t *b,
			       size_t size)
{
	/* A wider load, even a masked one, would often wait for a cache line that it does not need.
	 */
	return level == SIMD_SSE ? block_equal_sse(a, b, size) : block_equal_avx2(a, b, size);
}

static inline bool block_matches_sse(const uint8_t *block, const uint8_t *bits, const uint8_t *mask)
{
	__m128i different = { 0 };

#pragma GCC unroll 4
	for (int at = 0; at < BLOCK_BYTES; at += 16)
		different |=
			(simd_load16(block + at) ^ simd_load16(bits + at)) & simd_load16(mask + at);
	return _mm_testz_si128(different, different);
}

static inline SIMD_FOR_AVX2 bool block_matches_avx2(const uint8_t *block, const uint8_t *bits,
						    const uint8_t *mask)
{
	return _mm256_testz_si256(simd_load32(block) ^ simd_load32(bits), simd_load32(mask)) &&
	       _mm256_testz_si256(simd_load32(block + 32) ^ simd_load32(bits + 32),
				  simd_load32(mask + 32));
}

static inline SIMD_FOR_AVX512 bool block_matches_avx512(const uint8_t *block, const uint8_t *bits,
							const uint8_t *mask)
{
	return !_mm512_test_epi32_mask(_mm512_loadu_si512(block) ^ _mm512_loadu_si512(bits),
				       _mm512_loadu_si512(mask));
}

/** Whether @p block has @p bits wherever @p mask has ones. */
ALWAYS_INLINE bool block_matches(enum simd_level level, const uint8_t *block, const uint8_t *bits,
				 const uint8_t *mask)
{
	return SIMD_CALL(level, block_matches, block, bits, mask);
}

#define BLOCK_COPY_LEAST 16

/** A memcpy() without a call, which copies BLOCK_COPY_LEAST bytes even if @p size is less. */
static inline void block_copy(uint8_t *to, const uint8_t *from, size_t size)
{
	size_t last = size > 16 ? size - 16 : 0;

	simd_store16(to, simd_load16(from));
	for (size_t at = 16; at < last; at += 16)
		simd_store16(to + at, simd_load16(from + at));
	simd_store16(to + last, simd_load16(from + last));
}

/** memcmp() for equality, without a call and without reading a byte more. */
static inline bool memory_equal(const uint8_t *a, const uint8_t *b, size_t size)
{
	if (UNLIKELY(size < 8))
		return memcmp(a, b, size) == 0;
	if (size < 16)
		return !((load_le64(a) ^ load_le64(b)) |
			 (load_le64(a + size - 8) ^ load_le64(b + size - 8)));

	__m128i different = simd_load16(a + size - 16) ^ simd_load16(b + size - 16);

	for (size_t at = 0; at + 16 < size; at += 16)
		different |= simd_load16(a + at) ^ simd_load16(b + at);
	return _mm_testz_si128(different, different);
}
