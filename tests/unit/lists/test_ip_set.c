#include "fixture.h"

START_TEST(families_stay_apart)
{
	ck_assert(load_addresses("::/0", NULL));
	expect_addresses(
		":: ::1 2001:db8::1 ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff !0.0.0.0 !192.0.2.1");
	ck_assert(load_addresses("0.0.0.0/0", NULL));
	expect_addresses("0.0.0.0 255.255.255.255 !:: !::1:0:0:0");
	ck_assert(load_addresses("::/0\n0.0.0.0/0", NULL));
	ck_assert_uint_eq(fixture.addresses->count, 3);
}
END_TEST

START_TEST(fingerprint_depends_on_addresses_alone)
{
	ck_assert(load_addresses("192.0.2.0/24", NULL));
	uint64_t whole = fixture.addresses->fingerprint;

	ck_assert(load_addresses("192.0.2.128/25\n192.0.2.7\n192.0.2.9/25", NULL));
	ck_assert_uint_eq(fixture.addresses->fingerprint, whole);
	ck_assert(load_addresses("192.0.2.0-192.0.2.254", NULL));
	ck_assert_uint_ne(fixture.addresses->fingerprint, whole);
}
END_TEST

START_TEST(line_formats)
{
	ck_assert(load_addresses(
		"# note\n10.0.0.0/24 # note\n10.0.1.1\n10.0.2.5 - 10.0.2.9\n"
		"IP-CIDR,10.0.3.0/24,no-resolve\n  - '2001:db8::/32'\n"
		"whitelist-ip 10.0.4.0/24\n10.0.5.0/24 ; spam\n"
		"10.0.6.0/33\n10.0.7.9-10.0.7.1\n0.0.0.0 a.test\nSRC-IP-CIDR,10.0.8.0/24\n",
		NULL));
	expect_addresses("10.0.0.255 10.0.1.1 !10.0.1.2 !10.0.2.4 10.0.2.9 10.0.3.1 2001:db8::1 "
			 "10.0.4.1 10.0.5.1 !10.0.6.0 !10.0.7.5 !0.0.0.0 !10.0.8.1");
	ck_assert_uint_eq(fixture.stats.entries, 7);
	ck_assert_uint_eq(fixture.stats.unusable, 4);
	expect_message("list:9: warning");
	ck_assert(!load_addresses("a.test\n", NULL));
	ck_assert(!load_addresses("<html>\n10.0.0.1\n", NULL));
	ck_assert(load_addresses("", NULL));
	expect_addresses("!10.0.0.1");
}
END_TEST

START_TEST(country_selects_lines)
{
	static const char text[] = "|10.0.0.0/24|CN|\n| 2001:db8::/32 | cn |  # note\n"
				   "|10.0.1.0/24|US|\n10.0.2.0/24,US\n10.0.3.0/24\n";

	ck_assert(load_addresses(text, "Cn"));
	expect_addresses("10.0.0.1 2001:db8::1 !10.0.1.1 !10.0.2.1 10.0.3.1");
	ck_assert(load_addresses(text, NULL));
	expect_addresses("10.0.0.1 10.0.1.1 10.0.2.1");
	ck_assert_uint_eq(fixture.diag.warnings, 0);
	ck_assert(load_addresses(";10.0.0.0/24;CN;\n\"10.0.1.0/24\",\"CN\"\nCN,10.0.2.0/24\n"
				 "|10.0.3.0/24|CN|note|\nUS,10.0.4.0/24\n;10.0.5.0/24\n",
				 "CN"));
	expect_addresses("10.0.0.1 10.0.1.1 10.0.2.1 10.0.3.1 !10.0.4.1 !10.0.5.1");
	ck_assert(load_addresses("|10.0.0.0/24|CN|", "DE"));
	expect_message("no line is for the country DE");
}
END_TEST

START_TEST(agrees_with_a_bitmap)
{
	/* The window straddles the upper edge of IPv4's place among the numbers. */
	const __uint128_t base = ((__uint128_t)1 << 48) - 128;

	unit_seed(3);
	for (int round = 0; round < 300; round++) {
		struct ip_set_builder builder = { 0 };
		bool held[256] = { 0 };

		for (uint32_t left = unit_below(20); left; left--) {
			uint32_t from = unit_below(240), to = from + unit_below(17);
			struct ip first = ip_from_number(base + from),
				  last = ip_from_number(base + to);

			if (ip_set_add_range(&builder, &first, &last) == 0)
				memset(held + from, true, to - from + 1);
			else
				EXPECT(from < 128 && to >= 128, "a good range is refused");
		}
		struct ip_set *set = ip_set_finish(&builder);

		ip_set_add_complement(&builder, set);
		struct ip_set *rest = ip_set_finish(&builder);

		for (unsigned i = 0; i < ARRAY_SIZE(held); i++) {
			struct ip ip = ip_from_number(base + i);

			EXPECT(ip_set_contains(set, &ip) == held[i] &&
				       ip_set_contains(rest, &ip) != held[i],
			       "round %d is wrong at %u", round, i);
		}
		ip_set_free(set);
		ip_set_free(rest);
	}
}
END_TEST

UNIT_SUITE("ip_set")
{
	tcase_add_test(tests, families_stay_apart);
	tcase_add_test(tests, fingerprint_depends_on_addresses_alone);
	tcase_add_test(tests, line_formats);
	tcase_add_test(tests, country_selects_lines);
	tcase_add_test(tests, agrees_with_a_bitmap);
}
