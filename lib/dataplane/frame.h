/*
 * Finds the DNS message in an Ethernet frame, and turns a query's headers into its reply's.
 * Free of DPDK and of state; any thread.
 */
#pragma once

#include <linux/if_ether.h>

#include "config/network.h"
#include "dataplane/checksum.h"
#include "worker/worker.h"

enum {
	FRAME_TYPE_AT = 2 * ETH_ALEN,
	FRAME_VLAN_SIZE = 4,
	FRAME_VLAN_ID_MASK = 0xfff,
	FRAME_IP4_SIZE = 20,
	FRAME_IP6_SIZE = 40,
	FRAME_UDP_SIZE = 8,
	FRAME_LINK_MAX = ETH_HLEN + FRAME_VLAN_SIZE,
	FRAME_HEADERS_MAX = FRAME_LINK_MAX + FRAME_IP6_SIZE + FRAME_UDP_SIZE,
	FRAME_MTU_MIN = 576, /**< Leaves room for a reply of 512 bytes. */
	FRAME_DNS_PORT = 53,
	FRAME_HOP_LIMIT = 64,
};

_Static_assert(CHECKSUM_OVERREAD <= WORKER_SLACK, "the checksum reads into the slack");

/** What a port answers to. */
struct frame_filter {
	uint64_t mac;  /**< As frame_mac() gives it. */
	uint16_t vlan; /**< 0 takes untagged frames and any one tag. */
	uint16_t mtu;
	uint8_t ip4_count, ip6_count;
	struct {
		uint32_t address;
		uint32_t broadcast; /**< Its subnet's, or the address again if there is none. */
	} ip4[CONFIG_PORT_IPS_MAX];
	struct ip ip6[CONFIG_PORT_IPS_MAX];
};

enum frame_verdict {
	FRAME_QUERY,
	FRAME_KERNEL,
	FRAME_NOT_OURS,
	FRAME_MALFORMED,
	FRAME_BAD_CHECKSUM,
	FRAME_BAD_SOURCE,
};

/** Checksums that the device has already found good. */
enum frame_verified {
	FRAME_IP_VERIFIED = 1,
	FRAME_UDP_VERIFIED = 2,
};

void frame_filter_init(struct frame_filter *filter, const struct config_port *config,
		       const uint8_t mac[ETH_ALEN], unsigned mtu);

/** Needs FRAME_VLAN_SIZE bytes before @p frame, which is where the tagged frame starts. */
void frame_add_vlan(uint8_t *frame, uint16_t tag);
/** The untagged frame starts FRAME_VLAN_SIZE bytes into @p frame. */
void frame_strip_vlan(uint8_t *frame);

static inline uint64_t frame_mac(const uint8_t *mac)
{
	uint16_t tail;

	memcpy(&tail, mac + 4, sizeof(tail));
	return checksum_word(mac) | (uint64_t)tail << 32;
}

static inline bool frame_mac_is_group(const uint8_t *mac)
{
	return mac[0] & 1;
}

/** The size of a query's headers tells their layout. */
static inline bool frame_is_ip6(size_t header_size)
{
	return header_size > FRAME_LINK_MAX + FRAME_IP4_SIZE + FRAME_UDP_SIZE;
}

static inline size_t frame_ip_size(size_t header_size)
{
	return frame_is_ip6(header_size) ? FRAME_IP6_SIZE : FRAME_IP4_SIZE;
}

static inline bool frame_serves_ip4(const struct frame_filter *filter, uint32_t address)
{
	for (unsigned i = 0; i < filter->ip4_count; i++)
		if (LIKELY(filter->ip4[i].address == address))
			return true;
	return false;
}

static inline bool frame_serves_ip6(const struct frame_filter *filter, const uint8_t *address)
{
	for (unsigned i = 0; i < filter->ip6_count; i++)
		if (memcmp(filter->ip6[i].bytes, address, sizeof(struct ip)) == 0)
			return true;
	return false;
}

static inline bool frame_bars_ip4(const struct frame_filter *filter, const uint8_t *source)
{
	uint32_t address = (uint32_t)checksum_word(source);

	if (source[0] == 0 || source[0] == 127 || source[0] >> 4 == 0xe || address == UINT32_MAX)
		return true;
	for (unsigned i = 0; i < filter->ip4_count; i++)
		if (address == filter->ip4[i].address || address == filter->ip4[i].broadcast)
			return true;
	return false;
}

static inline bool frame_bars_ip6(const struct frame_filter *filter, const uint8_t *source)
{
	/* ::/64 holds loopback, and the mapped addresses that would pass for IPv4 clients. */
	return source[0] == 0xff || load_be64(source) == 0 || frame_serves_ip6(filter, source);
}

/** What the pseudo-header adds to a UDP checksum beside the addresses. */
static inline uint64_t frame_pseudo_sum(size_t udp_size)
{
	return htobe32((uint32_t)(IPPROTO_UDP + udp_size));
}

static inline bool frame_udp_is_intact(const uint8_t *udp, size_t udp_size, uint64_t address_sum)
{
	return checksum_fold(address_sum + frame_pseudo_sum(udp_size) +
			     checksum_sum(udp, udp_size)) == UINT16_MAX;
}

static inline enum frame_verdict frame_parse_ip4(const struct frame_filter *filter, uint8_t *ip,
						 size_t size, unsigned verified,
						 struct packet *packet)
{
	size_t ip_size = (size_t)(ip[0] & 0xf) * 4, total = load_be16(ip + 2);
	uint8_t *udp = ip + ip_size;

	if (UNLIKELY(total > size || ip_size > total || ip_size < FRAME_IP4_SIZE ||
		     ip[0] >> 4 != 4))
		return FRAME_MALFORMED;
	/* Whole UDP datagrams only: no fragment offset, no more fragments. */
	if (UNLIKELY((load_be32(ip + 6) & 0x3fff00ff) != IPPROTO_UDP))
		return FRAME_KERNEL;
	size_t udp_size = total - ip_size;

	if (UNLIKELY(udp_size < FRAME_UDP_SIZE))
		return FRAME_MALFORMED;
	if (UNLIKELY(load_be16(udp + 2) != FRAME_DNS_PORT ||
		     !frame_serves_ip4(filter, (uint32_t)checksum_word(ip + 16))))
		return FRAME_KERNEL;
	if (UNLIKELY(load_be16(udp + 4) != udp_size))
		return FRAME_MALFORMED;
	if (!(verified & FRAME_IP_VERIFIED)) {
		uint64_t sum = checksum_words(ip, FRAME_IP4_SIZE / 4);

		if (UNLIKELY(ip_size > FRAME_IP4_SIZE))
			sum = checksum_sum(ip, ip_size);
		if (UNLIKELY(checksum_fold(sum) != UINT16_MAX))
			return FRAME_BAD_CHECKSUM;
	}
	/* Over IPv4 a zero means that the sender computed none. */
	if (!(verified & FRAME_UDP_VERIFIED) && load_be16(udp + 6) &&
	    UNLIKELY(!frame_udp_is_intact(udp, udp_size, checksum_words(ip + 12, 2))))
		return FRAME_BAD_CHECKSUM;
	if (UNLIKELY(frame_bars_ip4(filter, ip + 12)))
		return FRAME_BAD_SOURCE;

	/* One store, which a later 16-byte load can be forwarded from. */
	_mm_storeu_si128((__m128i *)&packet->client,
			 _mm_set_epi32((int)checksum_word(ip + 12), (int)htobe32(0xffff), 0, 0));
	packet->message = udp + FRAME_UDP_SIZE;
	packet->size = (uint16_t)(udp_size - FRAME_UDP_SIZE);
	packet->room = filter->mtu - FRAME_IP4_SIZE - FRAME_UDP_SIZE;
	return FRAME_QUERY;
}

static inline enum frame_verdict frame_parse_ip6(const struct frame_filter *filter, uint8_t *ip,
						 size_t size, unsigned verified,
						 struct packet *packet)
{
	size_t udp_size = load_be16(ip + 4);
	uint8_t *udp = ip + FRAME_IP6_SIZE;

	if (UNLIKELY(FRAME_IP6_SIZE + udp_size > size || ip[0] >> 4 != 6))
		return FRAME_MALFORMED;
	if (UNLIKELY(ip[6] != IPPROTO_UDP))
		return FRAME_KERNEL;
	if (UNLIKELY(udp_size < FRAME_UDP_SIZE))
		return FRAME_MALFORMED;
	if (UNLIKELY(load_be16(udp + 2) != FRAME_DNS_PORT || !frame_serves_ip6(filter, ip + 24)))
		return FRAME_KERNEL;
	if (UNLIKELY(load_be16(udp + 4) != udp_size))
		return FRAME_MALFORMED;
	if (UNLIKELY(!load_be16(udp + 6)))
		return FRAME_BAD_CHECKSUM;
	if (!(verified & FRAME_UDP_VERIFIED) &&
	    UNLIKELY(!frame_udp_is_intact(udp, udp_size, checksum_words(ip + 8, 8))))
		return FRAME_BAD_CHECKSUM;
	if (UNLIKELY(frame_bars_ip6(filter, ip + 8)))
		return FRAME_BAD_SOURCE;

	packet->client = ip_from_v6(ip + 8);
	packet->message = udp + FRAME_UDP_SIZE;
	packet->size = (uint16_t)(udp_size - FRAME_UDP_SIZE);
	packet->room = filter->mtu - FRAME_IP6_SIZE - FRAME_UDP_SIZE;
	return FRAME_QUERY;
}

/**
 * Judges a frame that is followed by WORKER_SLACK readable bytes.
 *
 * For FRAME_QUERY it sets the client, message, size and room of @p packet, and the query's headers
 * are the @p header_size bytes before the message: IPv4 options, which a reply must not echo, are
 * cut out. Any other frame is left as it was.
 */
static inline __attribute__((always_inline)) enum frame_verdict
frame_parse(const struct frame_filter *filter, uint8_t *frame, size_t size, unsigned verified,
	    struct packet *packet, uint8_t *header_size)
{
	size_t link_size = ETH_HLEN;
	uint16_t type = load_be16(frame + FRAME_TYPE_AT), vlan = 0;
	enum frame_verdict verdict = FRAME_KERNEL;

	if (type == ETH_P_8021Q) {
		vlan = load_be16(frame + ETH_HLEN) & FRAME_VLAN_ID_MASK;
		type = load_be16(frame + ETH_HLEN + 2);
		link_size = FRAME_LINK_MAX;
	}
	if (UNLIKELY(size < link_size))
		return FRAME_MALFORMED;
	if (UNLIKELY(vlan != filter->vlan && filter->vlan))
		return FRAME_NOT_OURS;
	bool for_group = frame_mac(frame) != filter->mac;

	/* A packet socket also shows what the host itself sends. */
	if (UNLIKELY(for_group) &&
	    (!frame_mac_is_group(frame) || frame_mac(frame + ETH_ALEN) == filter->mac))
		return FRAME_NOT_OURS;

	uint8_t *ip = frame + link_size;

	if (LIKELY(type == ETH_P_IP))
		verdict = frame_parse_ip4(filter, ip, size - link_size, verified, packet);
	else if (type == ETH_P_IPV6)
		verdict = frame_parse_ip6(filter, ip, size - link_size, verified, packet);
	if (UNLIKELY(verdict != FRAME_QUERY))
		return verdict;
	if (UNLIKELY(for_group))
		return FRAME_NOT_OURS;
	uint8_t *udp = packet->message - FRAME_UDP_SIZE;

	if (UNLIKELY(frame_mac_is_group(frame + ETH_ALEN) || !load_be16(udp)))
		return FRAME_BAD_SOURCE;
	size_t kept = link_size + (type == ETH_P_IP ? FRAME_IP4_SIZE : FRAME_IP6_SIZE);

	if (UNLIKELY(udp - kept != frame))
		memmove(udp - kept, frame, kept);
	*header_size = (uint8_t)(kept + FRAME_UDP_SIZE);
	return FRAME_QUERY;
}

/** Exchanges two neighbouring fields of @p size bytes, at most 16. */
static inline void frame_swap(uint8_t *first, size_t size)
{
	uint8_t a[16], b[16];

	memcpy(a, first, size);
	memcpy(b, first + size, size);
	memcpy(first, b, size);
	memcpy(first + size, a, size);
}

/** @return The sum of the addresses. */
static inline uint64_t frame_turn_ip4(uint8_t *ip, size_t udp_size)
{
	uint64_t addresses = checksum_words(ip + 12, 2);
	uint32_t start = htobe32(0x45000000 | (uint32_t)(FRAME_IP4_SIZE + udp_size));
	uint32_t dont_fragment = htobe32(0x4000);
	uint16_t protocol = htobe16(FRAME_HOP_LIMIT << 8 | IPPROTO_UDP);

	memcpy(ip, &start, 4);
	memcpy(ip + 4, &dont_fragment, 4);
	memcpy(ip + 8, &protocol, 2);
	checksum_store(ip + 10, ~checksum_fold(addresses + start + dont_fragment + protocol));
	frame_swap(ip + 12, 4);
	return addresses;
}

static inline uint64_t frame_turn_ip6(uint8_t *ip, size_t udp_size)
{
	uint64_t addresses = checksum_words(ip + 8, 8);

	store_be64(ip, 6ULL << 60 | udp_size << 16 | IPPROTO_UDP << 8 | FRAME_HOP_LIMIT);
	frame_swap(ip + 8, 16);
	return addresses;
}

/**
 * Rewrites the query's headers, which lie before @p message, for the reply of @p size bytes that
 * is now there. With @p offload the UDP checksum is only begun, as devices expect.
 */
static inline __attribute__((always_inline)) void
frame_turn_around(uint8_t *message, size_t size, size_t header_size, bool offload)
{
	uint8_t *udp = message - FRAME_UDP_SIZE;
	size_t udp_size = FRAME_UDP_SIZE + size;
	uint64_t sum = frame_pseudo_sum(udp_size);
	uint16_t checksum;

	frame_swap(message - header_size, ETH_ALEN);
	if (frame_is_ip6(header_size))
		sum += frame_turn_ip6(udp - FRAME_IP6_SIZE, udp_size);
	else
		sum += frame_turn_ip4(udp - FRAME_IP4_SIZE, udp_size);
	if (offload) {
		checksum = checksum_fold(sum);
	} else {
		sum += checksum_word(udp) + htobe16((uint16_t)udp_size);
		checksum = ~checksum_fold(sum + checksum_sum(message, size));
		checksum = checksum ? checksum : UINT16_MAX;
	}
	frame_swap(udp, 2);
	store_be16(udp + 4, (uint16_t)udp_size);
	checksum_store(udp + 6, checksum);
}
