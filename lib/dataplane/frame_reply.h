/* Turns a query's headers into its reply's, in place. Any thread. */
#pragma once

#include "dataplane/frame.h"

/** @return The sum of the addresses. */
static inline uint64_t frame_turn_ip4(uint8_t *ip, size_t udp_size)
{
	enum {
		VERSION_AND_SIZE = 0x4500,
		DONT_FRAGMENT = 0x4000,
		HOPS_AND_PROTOCOL = FRAME_HOP_LIMIT << 8 | IPPROTO_UDP,
	};
	uint64_t addresses = load_le64(ip + 12), total = FRAME_IP4_SIZE + udp_size;
	uint64_t sum = (uint32_t)addresses + (addresses >> 32);
	uint16_t checksum = ~checksum_fold(
		sum + checksum_field(total + VERSION_AND_SIZE + DONT_FRAGMENT + HOPS_AND_PROTOCOL));

	store_be64(ip, (uint64_t)VERSION_AND_SIZE << 48 | total << 32 | DONT_FRAGMENT);
	store_be16(ip + 8, HOPS_AND_PROTOCOL);
	memcpy(ip + 10, &checksum, sizeof(checksum));
	addresses = addresses << 32 | addresses >> 32;
	memcpy(ip + 12, &addresses, sizeof(addresses));
	return sum;
}

static inline uint64_t frame_turn_ip6(uint8_t *ip, size_t udp_size)
{
	__m128i source = simd_load16(ip + 8), destination = simd_load16(ip + 24);
	uint64_t sum = checksum_words(ip + 8, 8);

	store_be64(ip, 6ULL << 60 | udp_size << 16 | IPPROTO_UDP << 8 | FRAME_HOP_LIMIT);
	simd_store16(ip + 8, destination);
	simd_store16(ip + 24, source);
	return sum;
}

/**
 * Rewrites the query's headers, which lie before @p message, for the reply of @p size bytes that
 * is now there. With @p offload the UDP checksum is only begun, as devices expect.
 */
ALWAYS_INLINE void frame_turn_around(enum simd_level level, uint8_t *message, size_t size,
				     size_t header_size, bool offload)
{
	const __m128i swap_macs =
		_mm_setr_epi8(6, 7, 8, 9, 10, 11, 0, 1, 2, 3, 4, 5, 12, 13, 14, 15);
	uint8_t *frame = message - header_size, *udp = message - FRAME_UDP_SIZE;
	uint32_t ports = (uint32_t)checksum_word(udp);
	size_t udp_size = FRAME_UDP_SIZE + size;
	uint64_t sum = frame_pseudo_sum(udp_size);
	uint16_t checksum;

	/* Before any store, which a wide load would have to wait for. */
	if (!offload)
		sum += ports + checksum_field(udp_size) + checksum_sum(level, message, size);
	simd_store16(frame, _mm_shuffle_epi8(simd_load16(frame), swap_macs));
	if (frame_is_ip6(header_size))
		sum += frame_turn_ip6(udp - FRAME_IP6_SIZE, udp_size);
	else
		sum += frame_turn_ip4(udp - FRAME_IP4_SIZE, udp_size);
	checksum = checksum_fold(sum);
	if (!offload && LIKELY(checksum != UINT16_MAX))
		checksum = ~checksum; /* Zero would say that there is none. */
	ports = ports << 16 | ports >> 16;
	memcpy(udp, &ports, sizeof(ports));
	store_be16(udp + 4, (uint16_t)udp_size);
	memcpy(udp + 6, &checksum, sizeof(checksum));
}
