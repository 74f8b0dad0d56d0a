/* Frames built the slow and obvious way, to hold the fast code against. */
#pragma once

#include "dataplane/frame.h"

#define SAMPLE_FRAME_MAX 2048
#define SAMPLE_MTU 1500

struct sample {
	uint8_t to_mac[ETH_ALEN], from_mac[ETH_ALEN];
	bool tagged;
	uint16_t tag;
	struct ip from, to;
	uint16_t from_port, to_port;
	size_t options; /**< Bytes of IPv4 options. */
	size_t size;
	uint8_t payload[SAMPLE_MTU];
};

struct ip sample_ip(const char *text);
/** 192.0.2.1/24 and 2001:db8::1/64, and the service addresses 198.51.100.53 and 2001:db8:53::. */
struct frame_filter sample_filter(uint16_t vlan);
/** A query of 30 bytes to that port. */
struct sample sample_query(bool ip6);
/** The same with any length, content, tag, options and source port. */
struct sample sample_random_query(void);
/** The reply to @p query, with a random payload of @p size bytes. */
struct sample sample_reply(const struct sample *query, size_t size);

/** @return The frame's size. */
size_t sample_build(const struct sample *sample, uint8_t *frame);
/** The folded sum of big-endian words. */
uint16_t sample_sum(uint32_t sum, const uint8_t *data, size_t size);
