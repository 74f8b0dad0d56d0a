#include "policy/ip_map.h"
#include "support/unit.h"

enum {
	SPANS_MAX = 12,
	PLACES = 64
};

static uint32_t tags_as_bits(UNUSED void *context, const struct ip_span *holders, size_t count)
{
	uint32_t bits = 0;

	for (size_t i = 0; i < count; i++)
		bits |= 1U << holders[i].tag;
	return bits;
}

/* Places crowd both ends of the address space, where a sweep could wrap. */
static __uint128_t address_at(uint32_t place)
{
	return place < PLACES / 2 ? place : (__uint128_t)place - PLACES;
}

static void check_place(const struct ip_map *map, const struct ip_span *spans, size_t count,
			uint32_t place)
{
	__uint128_t number = address_at(place);
	struct ip ip = ip_from_number(number);
	struct ip_range range = ip_map_range(map, ip_map_find(map, &ip));
	uint32_t expected = 0;

	for (size_t i = 0; i < count; i++)
		if (spans[i].range.first <= number && number <= spans[i].range.last)
			expected |= 1U << spans[i].tag;
	if (ip_map_value(map, &ip) != expected || number < range.first || number > range.last)
		ck_abort_msg("place %u is wrong", place);
}

START_TEST(a_map_agrees_with_a_look_at_every_span)
{
	unit_seed(1);
	for (int round = 0; round < 500; round++) {
		struct ip_span given[SPANS_MAX];
		uint32_t count = unit_below(SPANS_MAX + 1);
		struct ip_spans spans = { 0 };
		struct ip_map map = { 0 };

		for (uint32_t i = 0; i < count; i++) {
			uint32_t a = unit_below(PLACES), b = unit_below(PLACES);

			given[i] =
				(struct ip_span){ { address_at(MIN(a, b)), address_at(MAX(a, b)) },
						  unit_below(SPANS_MAX) };
			VEC_PUSH(&spans.all, given[i]);
		}
		ip_map_build(&map, &spans, tags_as_bits, NULL);
		for (uint32_t place = 0; place < PLACES; place++)
			check_place(&map, given, count, place);
		ip_map_deinit(&map);
	}
}
END_TEST

UNIT_SUITE("ip_map")
{
	tcase_add_test(tests, a_map_agrees_with_a_look_at_every_span);
}
