#include "dns/cookie.h"
#include "support/unit.h"

/* The example of RFC 9018, appendix A.1. */
#define SECRET "\xe5\xe9\x73\xe5\xa6\xb2\xa4\x3f\x48\xe7\xdc\x84\x9e\x37\xbf\xcf"
static const uint8_t cookie[] = "\x24\x64\xc4\xab\xcf\x10\xc9\x57\x01\x00\x00\x00"
				"\x5c\xf7\x9f\x11\x1f\x81\x30\xc3\xee\xe2\x94\x80";
static const uint32_t issued = 1559731985;
static const struct dns_cookie_secrets secrets = { { SECRET }, 1 };
static uint8_t reply[DNS_COOKIE_SIZE];

static enum dns_cookie_verdict judge(const struct dns_cookie_secrets *with, size_t size,
				     const char *address, int later)
{
	struct ip client;

	ip_parse(address, &client);
	return dns_cookie_answer(with, cookie, size, &client, issued + (uint32_t)later, reply);
}

START_TEST(a_new_cookie_is_the_rfcs)
{
	ck_assert_int_eq(judge(&secrets, 8, "198.51.100.100", 0), DNS_COOKIE_UNPROVEN);
	ck_assert_mem_eq(reply, cookie, DNS_COOKIE_SIZE);
}
END_TEST

START_TEST(a_cookie_proves_one_address_for_an_hour)
{
	ck_assert_int_eq(judge(&secrets, 24, "198.51.100.100", 60), DNS_COOKIE_PROVEN);
	ck_assert_mem_eq(reply, cookie, DNS_COOKIE_SIZE);
	ck_assert_int_eq(judge(&secrets, 24, "198.51.100.100", 3600), DNS_COOKIE_PROVEN);
	ck_assert_uint_eq(load_be32(reply + 12), issued + 3600);
	ck_assert_int_eq(judge(&secrets, 24, "198.51.100.100", 3601), DNS_COOKIE_UNPROVEN);
	ck_assert_int_eq(judge(&secrets, 24, "198.51.100.100", -301), DNS_COOKIE_UNPROVEN);
	ck_assert_int_eq(judge(&secrets, 24, "198.51.100.101", 60), DNS_COOKIE_UNPROVEN);
	ck_assert_int_eq(judge(&secrets, 7, "198.51.100.100", 0), DNS_COOKIE_MALFORMED);
	ck_assert_int_eq(judge(&secrets, 15, "198.51.100.100", 0), DNS_COOKIE_MALFORMED);
}
END_TEST

START_TEST(the_second_secret_is_accepted_but_not_used)
{
	const struct dns_cookie_secrets changing = { { "new", SECRET }, 2 };

	ck_assert_int_eq(judge(&changing, 24, "198.51.100.100", 0), DNS_COOKIE_PROVEN);
	ck_assert_mem_ne(reply, cookie, DNS_COOKIE_SIZE);
}
END_TEST

UNIT_SUITE("cookies")
{
	tcase_add_test(tests, a_new_cookie_is_the_rfcs);
	tcase_add_test(tests, a_cookie_proves_one_address_for_an_hour);
	tcase_add_test(tests, the_second_secret_is_accepted_but_not_used);
}
