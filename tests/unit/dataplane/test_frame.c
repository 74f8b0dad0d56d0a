#include "dataplane/frame_reply.h"
#include "dataplane/frame_skim.h"
#include "dataplane/sample_frame.h"
#include "support/unit.h"

#define ROUNDS 3000
#define IP_AT ETH_HLEN

static uint8_t frame[SAMPLE_FRAME_MAX];
static size_t frame_size;
static struct packet packet;
static uint8_t header_size;

static void build(const struct sample *sample)
{
	memset(frame, 0xa5, sizeof(frame));
	frame_size = sample_build(sample, frame);
}

/** Builds a plain query. @return Where its UDP header is. */
static uint8_t *build_query(bool ip6)
{
	struct sample query = sample_query(ip6);

	build(&query);
	return frame + frame_size - query.size - FRAME_UDP_SIZE;
}

static bool was_skimmed;

/* Every frame of these tests also shows whether frame_skim() keeps its promise. */
static enum frame_verdict parse_at(enum simd_level level, const struct frame_filter *filter,
				   unsigned verified)
{
	uint8_t *copy = xmemdup(frame, frame_size + WORKER_SLACK), quick_size = 0;
	struct packet quick = { 0 };

	was_skimmed = frame_skim(level, filter, copy, frame_size, verified, &quick, &quick_size);

	enum frame_verdict verdict =
		frame_parse(filter, frame, frame_size, verified, &packet, &header_size);

	if (was_skimmed &&
	    (verdict != FRAME_QUERY || quick_size != header_size ||
	     quick.message - copy != packet.message - frame || quick.size != packet.size ||
	     quick.room != packet.room || !ip_equal(&quick.client, &packet.client) ||
	     memcmp(copy, frame, frame_size) != 0))
		ck_abort_msg("the short cut took a frame whose verdict is %d", verdict);
	free(copy);
	return verdict;
}

static enum frame_verdict parse_with(uint16_t vlan, unsigned verified)
{
	struct frame_filter filter = sample_filter(vlan);

	return parse_at(simd_best, &filter, verified);
}

static enum frame_verdict parse(void)
{
	return parse_with(0, 0);
}

static enum frame_verdict judge(const struct sample *sample)
{
	build(sample);
	return parse();
}

static void check_reply(const struct sample *reply)
{
	uint8_t expected[SAMPLE_FRAME_MAX];

	memcpy(packet.message, reply->payload, reply->size);
	frame_turn_around(unit_below(simd_best + 1), packet.message, reply->size, header_size,
			  false);
	ck_assert_uint_eq(header_size + reply->size, sample_build(reply, expected));
	ck_assert_mem_eq(packet.message - header_size, expected, header_size + reply->size);
}

START_TEST(the_vector_sum_equals_the_plain_one)
{
	uint8_t data[SAMPLE_FRAME_MAX];

	unit_seed(1);
	for (size_t size = 0; size < 1600; size++) {
		size_t offset = unit_below(16);
		bool saturated = size % 3 == 0;

		for (size_t i = 0; i < sizeof(data); i++)
			data[i] = saturated ? 0xff : (uint8_t)unit_random();
		ck_assert_uint_eq(be16toh(checksum_fold(checksum_sum(_i, data + offset, size))),
				  sample_sum(0, data + offset, size));
	}
}
END_TEST

START_TEST(any_query_is_found_and_its_reply_is_exact)
{
	unit_seed(2);
	for (unsigned round = 0; round < ROUNDS; round++) {
		struct sample query = sample_random_query();

		build(&query);
		frame_size += unit_below(20); /* Padding. */
		ck_assert_int_eq(parse(), FRAME_QUERY);
		ck_assert(ip_equal(&packet.client, &query.from));
		ck_assert_uint_eq(packet.size, query.size);
		ck_assert_mem_eq(packet.message, query.payload, query.size);
		ck_assert_uint_eq(packet.room, ip_is_v4(&query.to) ? 1472 : 1452);

		struct sample reply = sample_reply(&query, unit_below(packet.room + 1));

		check_reply(&reply);
	}
}
END_TEST

START_TEST(a_reply_checksum_of_zero_is_sent_as_ones)
{
	struct sample query = sample_query(_i), reply = sample_reply(&query, 40);

	/* Moving the checksum into the payload makes the new checksum zero. */
	store_be16(reply.payload, 0);
	build(&reply);
	memcpy(reply.payload, frame + frame_size - reply.size - 2, 2);
	ck_assert_int_eq(judge(&query), FRAME_QUERY);
	check_reply(&reply);
	ck_assert_uint_eq(load_be16(packet.message - 2), 0xffff);
}
END_TEST

START_TEST(a_zero_checksum_is_allowed_over_ip4_only)
{
	store_be16(build_query(false) + 6, 0);
	ck_assert_int_eq(parse(), FRAME_QUERY);
	store_be16(build_query(true) + 6, 0);
	ck_assert_int_eq(parse(), FRAME_BAD_CHECKSUM);
	ck_assert_int_eq(parse_with(0, FRAME_UDP_VERIFIED), FRAME_BAD_CHECKSUM);
}
END_TEST

START_TEST(checksums_are_verified_unless_the_device_has)
{
	build_query(_i)[FRAME_UDP_SIZE + 29] ^= 1;
	ck_assert_int_eq(parse_with(0, FRAME_IP_VERIFIED), FRAME_BAD_CHECKSUM);
	ck_assert_int_eq(parse_with(0, FRAME_UDP_VERIFIED), FRAME_QUERY);

	build_query(false);
	frame[IP_AT + 8]--;
	ck_assert_int_eq(parse_with(0, FRAME_UDP_VERIFIED), FRAME_BAD_CHECKSUM);
	ck_assert_int_eq(parse_with(0, FRAME_IP_VERIFIED), FRAME_QUERY);
}
END_TEST

START_TEST(every_cut_short_frame_is_malformed)
{
	struct sample query = sample_query(_i & 1);

	query.tagged = _i & 2;
	build(&query);
	while (frame_size--)
		ck_assert_int_eq(parse(), FRAME_MALFORMED);
}
END_TEST

START_TEST(wrong_lengths_and_versions_are_malformed)
{
	static const uint16_t udp_sizes[] = { 0, 7, 37, 39, 0xffff };
	static const uint8_t first_bytes[] = { 0x44, 0x40, 0x4f, 0x55 };

	for (size_t i = 0; i < ARRAY_SIZE(udp_sizes); i++) {
		store_be16(build_query(_i) + 4, udp_sizes[i]);
		ck_assert_int_eq(parse(), FRAME_MALFORMED);
	}
	for (size_t i = 0; i < ARRAY_SIZE(first_bytes); i++) {
		build_query(_i);
		frame[IP_AT] = first_bytes[i];
		ck_assert_int_eq(parse(), FRAME_MALFORMED);
	}
	build_query(_i);
	store_be16(frame + IP_AT + (_i ? 4 : 2), _i ? 7 : 27);
	ck_assert_int_eq(parse(), FRAME_MALFORMED);
}
END_TEST

START_TEST(what_is_not_a_whole_query_goes_to_the_kernel)
{
	static const struct {
		bool ip6;
		uint8_t at;
		uint16_t value;
	} changes[] = {
		{ false, FRAME_TYPE_AT, ETH_P_ARP },
		{ false, FRAME_TYPE_AT, ETH_P_8021AD },
		{ false, IP_AT + 6, 0x2000 }, /* A first fragment. */
		{ false, IP_AT + 6, 0x0001 }, /* A last one. */
		{ false, IP_AT + 8, 0x4000 | IPPROTO_TCP },
		{ false, IP_AT + 18, 0x0209 }, /* Another address. */
		{ false, IP_AT + 22, 5353 },
		{ true, IP_AT + 6, IPPROTO_FRAGMENT << 8 },
		{ true, IP_AT + 6, IPPROTO_HOPOPTS << 8 },
		{ true, IP_AT + 6, IPPROTO_ICMPV6 << 8 },
		{ true, IP_AT + 38, 9 },
		{ true, IP_AT + 42, 5353 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(changes); i++) {
		build_query(changes[i].ip6);
		store_be16(frame + changes[i].at, changes[i].value);
		ck_assert_msg(parse() == FRAME_KERNEL, "change %zu", i);
	}
}
END_TEST

START_TEST(service_addresses_are_served)
{
	struct sample query = sample_query(_i);

	query.to = sample_ip(_i ? "2001:db8:53::" : "198.51.100.53");
	ck_assert_int_eq(judge(&query), FRAME_QUERY);
}
END_TEST

START_TEST(some_sources_get_no_reply)
{
	static const char *const barred[] = {
		"0.0.0.0",   "127.0.0.1",     "224.0.0.251", "239.1.1.1", "255.255.255.255",
		"192.0.2.1", "198.51.100.53", "192.0.2.255", "::",        "::1",
		"ff02::1",   "2001:db8::1",
	};
	struct sample query;

	for (size_t i = 0; i < ARRAY_SIZE(barred); i++) {
		query = sample_query(strchr(barred[i], ':'));
		query.from = sample_ip(barred[i]);
		ck_assert_msg(judge(&query) == FRAME_BAD_SOURCE, "%s", barred[i]);
	}
	query = sample_query(true);
	query.from = sample_ip("10.0.0.1"); /* Mapped into IPv6. */
	ck_assert_int_eq(judge(&query), FRAME_BAD_SOURCE);

	query = sample_query(false);
	query.from_port = 0;
	ck_assert_int_eq(judge(&query), FRAME_BAD_SOURCE);

	query = sample_query(false);
	query.from = sample_ip("198.51.100.255"); /* No broadcast address of ours. */
	ck_assert_int_eq(judge(&query), FRAME_QUERY);
	query.from_mac[0] |= 1;
	ck_assert_int_eq(judge(&query), FRAME_BAD_SOURCE);
}
END_TEST

START_TEST(only_our_mac_is_answered)
{
	struct sample query = sample_query(false), ours = query;

	query.to_mac[5] ^= 0x10;
	ck_assert_int_eq(judge(&query), FRAME_NOT_OURS);
	memset(query.to_mac, 0xff, ETH_ALEN);
	ck_assert_int_eq(judge(&query), FRAME_NOT_OURS);
	query.to_port = 67;
	ck_assert_int_eq(judge(&query), FRAME_KERNEL);
	memcpy(query.from_mac, ours.to_mac, ETH_ALEN);
	ck_assert_int_eq(judge(&query), FRAME_NOT_OURS);
}
END_TEST

START_TEST(a_vlan_port_takes_only_its_tag)
{
	struct sample query = sample_query(false);

	build(&query);
	ck_assert_int_eq(parse_with(7, 0), FRAME_NOT_OURS);
	query.tagged = true;
	query.tag = 0xa007;
	build(&query);
	ck_assert_int_eq(parse_with(8, 0), FRAME_NOT_OURS);
	ck_assert_int_eq(parse_with(7, 0), FRAME_QUERY);
}
END_TEST

START_TEST(a_tag_is_stripped_and_added)
{
	struct sample query = sample_query(false);
	uint8_t plain[SAMPLE_FRAME_MAX], tagged[SAMPLE_FRAME_MAX];
	size_t plain_size = sample_build(&query, plain);

	query.tagged = true;
	query.tag = 7;
	sample_build(&query, tagged);
	build(&query);
	frame_strip_vlan(frame);
	ck_assert_mem_eq(frame + FRAME_VLAN_SIZE, plain, plain_size);
	frame_add_vlan(frame + FRAME_VLAN_SIZE, 7);
	ck_assert_mem_eq(frame, tagged, frame_size);
}
END_TEST

START_TEST(the_short_cut_takes_usual_frames)
{
	for (unsigned kind = 0; kind < 16; kind++) {
		struct frame_filter filter = sample_filter(kind & 8 ? 7 : 0);
		struct sample query = sample_query(kind & 1);

		query.from.bytes[15] = 77;
		if (kind & 2)
			query.to = sample_ip(kind & 1 ? "2001:db8:53::" : "198.51.100.53");
		query.tagged = kind & 12;
		query.tag = 0x2007;
		build(&query);
		ck_assert_int_eq(parse_at(_i, &filter, 0), FRAME_QUERY);
		ck_assert_msg(was_skimmed, "kind %u", kind);
	}
}
END_TEST

/* A device's word for the checksums lets the damage reach the other checks. */
START_TEST(the_short_cut_takes_nothing_that_the_parser_would_not)
{
	static const uint8_t telling[] = { 0, 1, 7, 8, 17, 53, 127, 0xe0, 0xff };
	const struct frame_filter filters[] = { sample_filter(0), sample_filter(7) };
	unsigned skimmed = 0;

	unit_seed(5);
	for (unsigned round = 0; round < 30 * ROUNDS; round++) {
		struct sample query = sample_random_query();

		query.tag = unit_below(2) ? 7 : query.tag;
		build(&query);
		for (unsigned flips = unit_below(3); flips; flips--)
			frame[unit_below(FRAME_HEADERS_MAX)] =
				unit_below(2) ? telling[unit_below(ARRAY_SIZE(telling))]
					      : (uint8_t)unit_random();
		if (unit_below(8) == 0)
			frame_size = unit_below((uint32_t)frame_size + 8);
		parse_at(_i, &filters[unit_below(4) == 0], unit_below(4));
		skimmed += was_skimmed;
	}
	ck_assert_uint_gt(skimmed, 3 * ROUNDS);
}
END_TEST

/* Each frame has exactly the promised slack, so that the sanitizer sees any read past it. */
START_TEST(damaged_frames_are_read_within_bounds_and_left_alone)
{
	struct frame_filter filter = sample_filter(0);

	unit_seed(3);
	for (unsigned round = 0; round < 10 * ROUNDS; round++) {
		struct sample query = sample_random_query();

		build(&query);
		for (unsigned flips = 1 + unit_below(3); flips; flips--)
			frame[unit_below(FRAME_HEADERS_MAX)] = (uint8_t)unit_random();
		size_t size = unit_below(4) ? frame_size : unit_below((uint32_t)frame_size);
		uint8_t *copy = xmemdup(frame, size + WORKER_SLACK);

		if (frame_parse(&filter, copy, size, unit_below(4), &packet, &header_size) ==
		    FRAME_QUERY)
			ck_assert(packet.message - header_size >= copy &&
				  packet.message + packet.size <= copy + size);
		else
			ck_assert(memcmp(copy, frame, size) == 0);
		free(copy);
	}
}
END_TEST

UNIT_SUITE("frame")
{
	tcase_add_loop_test(tests, the_vector_sum_equals_the_plain_one, 0, simd_best + 1);
	tcase_add_loop_test(tests, the_short_cut_takes_usual_frames, 0, simd_best + 1);
	tcase_add_loop_test(tests, the_short_cut_takes_nothing_that_the_parser_would_not, 0,
			    simd_best + 1);
	tcase_add_test(tests, any_query_is_found_and_its_reply_is_exact);
	tcase_add_loop_test(tests, a_reply_checksum_of_zero_is_sent_as_ones, 0, 2);
	tcase_add_test(tests, a_zero_checksum_is_allowed_over_ip4_only);
	tcase_add_loop_test(tests, checksums_are_verified_unless_the_device_has, 0, 2);
	tcase_add_loop_test(tests, every_cut_short_frame_is_malformed, 0, 4);
	tcase_add_loop_test(tests, wrong_lengths_and_versions_are_malformed, 0, 2);
	tcase_add_test(tests, what_is_not_a_whole_query_goes_to_the_kernel);
	tcase_add_loop_test(tests, service_addresses_are_served, 0, 2);
	tcase_add_test(tests, some_sources_get_no_reply);
	tcase_add_test(tests, only_our_mac_is_answered);
	tcase_add_test(tests, a_vlan_port_takes_only_its_tag);
	tcase_add_test(tests, a_tag_is_stripped_and_added);
	tcase_add_test(tests, damaged_frames_are_read_within_bounds_and_left_alone);
}
