/* The shape that a received mbuf must have for its reply to be written in place. */
#pragma once

#include <rte_mbuf.h>

#include "dataplane/frame_reply.h"

/** Up to this much of a buffer's data room may be skipped by a driver: XDP's own headroom. */
#define MBUF_DRIVER_OFFSET 256
#define MBUF_IP4_OPTIONS_MAX 40

/** The bytes, from the start of a frame, that its longest reply may touch. */
static inline unsigned mbuf_reply_span(unsigned mtu)
{
	return FRAME_LINK_MAX + MBUF_IP4_OPTIONS_MAX + mtu + WORKER_SLACK;
}

/** Large enough that no frame within @p mtu is scattered, in the steps that devices count in. */
static inline unsigned mbuf_buffer_size(unsigned mtu)
{
	unsigned data = RTE_ALIGN_CEIL(MBUF_DRIVER_OFFSET + mbuf_reply_span(mtu), 1024);

	return RTE_PKTMBUF_HEADROOM + MAX(data, RTE_MBUF_DEFAULT_DATAROOM);
}

/** Whether @p mbuf is one writable piece, as on the wire, with room for the reply. */
static inline bool mbuf_is_plain(const struct rte_mbuf *mbuf, unsigned reply_span)
{
	const uint64_t unusual =
		RTE_MBUF_F_RX_VLAN_STRIPPED | RTE_MBUF_F_INDIRECT | RTE_MBUF_F_EXTERNAL;

	return !(mbuf->ol_flags & unusual) && mbuf->nb_segs == 1 &&
	       mbuf->data_len <= reply_span - WORKER_SLACK &&
	       mbuf->data_off + reply_span <= mbuf->buf_len;
}

/** Tags the frame in @p mbuf, which has headroom to spare. */
static inline void mbuf_add_vlan(struct rte_mbuf *mbuf, uint16_t tag)
{
	frame_add_vlan(rte_pktmbuf_mtod(mbuf, uint8_t *), tag);
	rte_pktmbuf_prepend(mbuf, FRAME_VLAN_SIZE);
}

/** Makes a plain copy of @p from in the new mbuf @p to. @return Whether it fits. */
static inline bool mbuf_flatten(struct rte_mbuf *to, const struct rte_mbuf *from)
{
	if (from->pkt_len + WORKER_SLACK > rte_pktmbuf_tailroom(to))
		return false;
	for (const struct rte_mbuf *part = from; part; part = part->next) {
		memcpy(rte_pktmbuf_mtod_offset(to, void *, to->data_len),
		       rte_pktmbuf_mtod(part, const void *), part->data_len);
		to->data_len += part->data_len;
	}
	to->pkt_len = to->data_len;
	to->ol_flags = from->ol_flags & (RTE_MBUF_F_RX_IP_CKSUM_MASK | RTE_MBUF_F_RX_L4_CKSUM_MASK);
	if (from->ol_flags & RTE_MBUF_F_RX_VLAN_STRIPPED)
		mbuf_add_vlan(to, from->vlan_tci);
	return true;
}

/**
 * What the device vouches for, as enum frame_verified. Its "bad" is checked again in software,
 * as some devices say that of an absent UDP checksum.
 */
static inline unsigned mbuf_verified(const struct rte_mbuf *mbuf)
{
	return (mbuf->ol_flags & RTE_MBUF_F_RX_IP_CKSUM_GOOD ? FRAME_IP_VERIFIED : 0) |
	       (mbuf->ol_flags & RTE_MBUF_F_RX_L4_CKSUM_GOOD ? FRAME_UDP_VERIFIED : 0);
}

/** frame_parse() for a plain mbuf, which then starts where a query's headers do. */
static inline enum frame_verdict mbuf_parse(const struct frame_filter *filter,
					    struct rte_mbuf *mbuf, struct packet *packet,
					    uint8_t *header_size)
{
	uint8_t *frame = rte_pktmbuf_mtod(mbuf, uint8_t *);
	enum frame_verdict verdict = frame_parse(filter, frame, mbuf->data_len, mbuf_verified(mbuf),
						 packet, header_size);

	if (verdict == FRAME_QUERY)
		rte_pktmbuf_adj(mbuf, (uint16_t)(packet->message - *header_size - frame));
	return verdict;
}

/** Makes @p mbuf ready to send: it holds a query's headers and then a reply of @p size bytes. */
ALWAYS_INLINE void mbuf_finish_reply(enum simd_level level, struct rte_mbuf *mbuf, size_t size,
				     size_t header_size, bool offload)
{
	uint8_t *message = rte_pktmbuf_mtod_offset(mbuf, uint8_t *, header_size);

	mbuf->pkt_len = (uint32_t)(header_size + size);
	mbuf->data_len = (uint16_t)mbuf->pkt_len;
	mbuf->ol_flags = 0;
	if (offload) {
		size_t ip_size = frame_ip_size(header_size);

		mbuf->ol_flags =
			RTE_MBUF_F_TX_UDP_CKSUM |
			(frame_is_ip6(header_size) ? RTE_MBUF_F_TX_IPV6 : RTE_MBUF_F_TX_IPV4);
		mbuf->tx_offload = rte_mbuf_tx_offload(header_size - ip_size - FRAME_UDP_SIZE,
						       ip_size, FRAME_UDP_SIZE, 0, 0, 0, 0);
	}
	frame_turn_around(level, message, size, header_size, offload);
}
