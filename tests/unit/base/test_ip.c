#include "base/ip.h"
#include "support/unit.h"

static const struct {
	const char *text, *read_as;
} endpoints[] = {
	{ "192.0.2.1", "192.0.2.1:53" },
	{ "192.0.2.1:5353", "192.0.2.1:5353" },
	{ "2001:DB8::1", "[2001:db8::1]:53" },
	{ "[::1]", "[::1]:53" },
	{ "[fe80::1%lo]:1", "[fe80::1]:1" },
	{ "192.0.2.1:0", NULL },
	{ "192.0.2.1:65536", NULL },
	{ "192.0.2.1:", NULL },
	{ "[::1]53", NULL },
	{ "192.0.2", NULL },
	{ "", NULL },
};

START_TEST(endpoints_are_read)
{
	struct endpoint endpoint;
	char text[IP_TEXT_MAX];
	int result = endpoint_parse(endpoints[_i].text, 53, &endpoint);

	ck_assert_pstr_eq(result < 0 ? NULL : endpoint_format(&endpoint, text),
			  endpoints[_i].read_as);
}
END_TEST

static bool holds(const char *prefix_text, const char *address)
{
	struct ip_prefix prefix;
	struct ip ip;

	ck_assert_int_eq(ip_prefix_parse(prefix_text, &prefix), 0);
	ck_assert_int_eq(ip_parse(address, &ip), 0);
	return ip_prefix_contains(&prefix, &ip);
}

START_TEST(prefixes_keep_to_their_family)
{
	struct ip_prefix prefix;

	ck_assert(holds("10.1.2.3/23", "10.1.3.255") && !holds("10.1.2.3/23", "10.1.4.0"));
	ck_assert(holds("0.0.0.0/0", "255.255.255.255") && !holds("0.0.0.0/0", "::1"));
	ck_assert(holds("::/0", "ffff::") && !holds("::/0", "10.0.0.1"));
	ck_assert(holds("::1", "::1") && !holds("::1", "::"));
	ck_assert_int_lt(ip_prefix_parse("10.0.0.0/33", &prefix), 0);
	ck_assert_int_lt(ip_prefix_parse("10.0.0.0/", &prefix), 0);
}
END_TEST

UNIT_SUITE("addresses")
{
	tcase_add_loop_test(tests, endpoints_are_read, 0, ARRAY_SIZE(endpoints));
	tcase_add_test(tests, prefixes_keep_to_their_family);
}
