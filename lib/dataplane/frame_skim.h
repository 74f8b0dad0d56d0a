/* The short cut for the frames that nearly all queries come in. Any thread. */
#pragma once

#include "dataplane/frame.h"

ALWAYS_INLINE const struct frame_shape *
frame_find_shape(enum simd_level level, const struct frame_filter *filter, const uint8_t *frame)
{
	const struct frame_shape *shape = filter->shapes;

	while (!block_matches(level, frame, shape->bits, shape->mask))
		shape++;
	return shape;
}

/* What a shape cannot tell of an IPv4 header: its length, its source and its checksum. */
static inline bool frame_skim_ip4(const struct frame_filter *filter, const uint8_t *ip,
				  size_t udp_size, unsigned verified)
{
	return load_be16(ip + 2) == FRAME_IP4_SIZE + udp_size &&
	       !(filter->suspect_bytes[ip[12]] & FRAME_SUSPECT_FIRST) &&
	       !(filter->suspect_bytes[ip[15]] & FRAME_SUSPECT_LAST) &&
	       (verified & FRAME_IP_VERIFIED ||
		checksum_holds(checksum_words(ip, FRAME_IP4_SIZE / 4)));
}

static inline bool frame_skim_ip6(const struct frame_filter *filter, const uint8_t *ip,
				  size_t udp_size)
{
	return load_be16(ip + 4) == udp_size && ip[8] != 0 && ip[8] != 0xff &&
	       !(filter->suspect_bytes[ip[23]] & FRAME_SUSPECT_LAST);
}

/**
 * Takes the arguments of frame_parse(), and never changes the frame.
 * @return True if that would give FRAME_QUERY, and the same results. False leaves it to that.
 */
ALWAYS_INLINE bool frame_skim(enum simd_level level, const struct frame_filter *filter,
			      uint8_t *frame, size_t size, unsigned verified, struct packet *packet,
			      uint8_t *header_size)
{
	const struct frame_shape *shape = frame_find_shape(level, filter, frame);

	if (UNLIKELY(size < shape->header_size))
		return false;

	uint8_t *udp = frame + shape->header_size - FRAME_UDP_SIZE;
	size_t udp_size = size - shape->header_size + FRAME_UDP_SIZE, addresses_size;
	__m128i client;

	if (UNLIKELY(load_be16(udp + 4) != udp_size || !load_be16(udp)))
		return false;
	if (LIKELY(!frame_is_ip6(shape->header_size))) {
		if (UNLIKELY(!frame_skim_ip4(filter, udp - FRAME_IP4_SIZE, udp_size, verified)))
			return false;
		client = frame_client_ip4(udp - FRAME_IP4_SIZE);
		addresses_size = 8;
	} else {
		if (UNLIKELY(!frame_skim_ip6(filter, udp - FRAME_IP6_SIZE, udp_size)))
			return false;
		client = simd_load16(udp - 32);
		addresses_size = 32;
	}
	*header_size = (uint8_t)shape->header_size;
	frame_set_packet(packet, client, udp, udp_size, shape->room);
	/* Over IPv4 a zero means that the sender computed none. */
	if (UNLIKELY(!load_be16(udp + 6)))
		return addresses_size == 8;
	/* In both families the addresses end the IP header, so one sum covers them too. */
	return verified & FRAME_UDP_VERIFIED ||
	       checksum_holds(frame_pseudo_sum(udp_size) +
			      checksum_sum(level, udp - addresses_size, addresses_size + udp_size));
}
