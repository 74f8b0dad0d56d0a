/* What only some NICs do (scattering, stripping tags, offloads), on buffers made by hand. */
#include "dataplane/mbuf.h"
#include "dataplane/sample_frame.h"
#include "support/unit.h"

struct buffer {
	struct rte_mbuf mbuf;
	uint8_t bytes[RTE_MBUF_DEFAULT_BUF_SIZE];
};

static struct rte_mbuf *holding(struct buffer *buffer, const uint8_t *data, size_t size)
{
	buffer->mbuf = (struct rte_mbuf){
		.buf_addr = buffer->bytes,
		.buf_len = sizeof(buffer->bytes),
		.data_off = RTE_PKTMBUF_HEADROOM,
		.data_len = (uint16_t)size,
		.pkt_len = (uint32_t)size,
		.nb_segs = 1,
	};
	memcpy(buffer->bytes + RTE_PKTMBUF_HEADROOM, data, size);
	return &buffer->mbuf;
}

START_TEST(a_scattered_frame_without_its_tag_is_put_together)
{
	static struct buffer buffers[3];
	struct sample query = sample_query(true);
	uint8_t frame[SAMPLE_FRAME_MAX];
	size_t size = sample_build(&query, frame), cut = 25;
	struct rte_mbuf *head = holding(&buffers[0], frame, cut);
	struct rte_mbuf *copy = holding(&buffers[2], frame, 0);

	ck_assert_int_eq(rte_pktmbuf_chain(head, holding(&buffers[1], frame + cut, size - cut)), 0);
	ck_assert(!mbuf_is_plain(head, mbuf_reply_span(SAMPLE_MTU)));
	head->ol_flags = RTE_MBUF_F_RX_VLAN_STRIPPED | RTE_MBUF_F_RX_L4_CKSUM_GOOD;
	head->vlan_tci = query.tag = 0x2007;
	query.tagged = true;

	ck_assert(mbuf_flatten(copy, head));
	ck_assert(mbuf_is_plain(copy, mbuf_reply_span(SAMPLE_MTU)));
	ck_assert_uint_eq(mbuf_verified(copy), FRAME_UDP_VERIFIED);
	ck_assert_uint_eq(copy->pkt_len, sample_build(&query, frame));
	ck_assert_mem_eq(rte_pktmbuf_mtod(copy, void *), frame, copy->pkt_len);
}
END_TEST

START_TEST(a_frame_must_leave_room_for_its_reply_and_the_slack)
{
	static struct buffer buffers[2];
	static const uint8_t frame[RTE_MBUF_DEFAULT_DATAROOM];
	unsigned span = mbuf_reply_span(SAMPLE_MTU);
	struct rte_mbuf *mbuf = holding(&buffers[0], frame, 60);

	mbuf->data_off += MBUF_DRIVER_OFFSET;
	ck_assert(mbuf_is_plain(mbuf, span));
	mbuf->data_off = (uint16_t)(mbuf->buf_len - span + 1);
	ck_assert(!mbuf_is_plain(mbuf, span));

	mbuf = holding(&buffers[0], frame, sizeof(frame) - WORKER_SLACK + 1);
	ck_assert(!mbuf_is_plain(mbuf, span));
	ck_assert(!mbuf_flatten(holding(&buffers[1], frame, 0), mbuf));
}
END_TEST

START_TEST(a_bad_or_unknown_verdict_of_the_device_is_not_trusted)
{
	struct rte_mbuf mbuf = { .ol_flags = RTE_MBUF_F_RX_L4_CKSUM_BAD };

	ck_assert_uint_eq(mbuf_verified(&mbuf), 0);
	mbuf.ol_flags |= RTE_MBUF_F_RX_IP_CKSUM_GOOD;
	ck_assert_uint_eq(mbuf_verified(&mbuf), FRAME_IP_VERIFIED);
}
END_TEST

/** As a NIC does it, knowing only the lengths in @p mbuf. */
static void finish_checksum(struct rte_mbuf *mbuf)
{
	size_t start = mbuf->l2_len + mbuf->l3_len;
	uint8_t *udp = rte_pktmbuf_mtod_offset(mbuf, uint8_t *, start);
	uint16_t sum = sample_sum(0, udp, mbuf->pkt_len - start);

	store_be16(udp + 6, sum == 0xffff ? sum : (uint16_t)~sum);
}

START_TEST(an_offloaded_reply_comes_out_the_same)
{
	static struct buffer buffer;
	struct frame_filter filter = sample_filter(0);
	uint8_t frame[SAMPLE_FRAME_MAX], header_size = 0;
	struct packet packet = { 0 };

	unit_seed(4);
	for (unsigned round = 0; round < 500; round++) {
		struct sample query = sample_random_query();
		struct sample reply = sample_reply(&query, unit_below(1400));
		struct rte_mbuf *mbuf = holding(&buffer, frame, sample_build(&query, frame));
		uint64_t family = ip_is_v4(&query.to) ? RTE_MBUF_F_TX_IPV4 : RTE_MBUF_F_TX_IPV6;

		ck_assert_int_eq(mbuf_parse(&filter, mbuf, &packet, &header_size), FRAME_QUERY);
		memcpy(packet.message, reply.payload, reply.size);
		mbuf_finish_reply(SIMD_SSE, mbuf, reply.size, header_size, true);
		ck_assert_uint_eq(mbuf->ol_flags, family | RTE_MBUF_F_TX_UDP_CKSUM);
		finish_checksum(mbuf);
		ck_assert_uint_eq(mbuf->pkt_len, sample_build(&reply, frame));
		ck_assert_mem_eq(rte_pktmbuf_mtod(mbuf, void *), frame, mbuf->pkt_len);
	}
}
END_TEST

UNIT_SUITE("mbuf")
{
	tcase_add_test(tests, a_scattered_frame_without_its_tag_is_put_together);
	tcase_add_test(tests, a_frame_must_leave_room_for_its_reply_and_the_slack);
	tcase_add_test(tests, a_bad_or_unknown_verdict_of_the_device_is_not_trusted);
	tcase_add_test(tests, an_offloaded_reply_comes_out_the_same);
}
