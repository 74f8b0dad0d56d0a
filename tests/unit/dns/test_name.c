#include <ldns/ldns.h>

#include "dns/query.h"
#include "dns/text.h"
#include "support/unit.h"

static const struct {
	const char *text, *canonical;
} spellings[] = {
	{ "WWW.Example.COM.", "www.example.com" },
	{ ".", "." },
	{ "a\\.b.test", "a\\046b.test" },
	{ "a|b\\010.test", "a\\124b\\010.test" },
	{ "B\xc3\xbc"
	  "cher.test",
	  "xn--bcher-kva.test" },
	{ "", NULL },
	{ "a..b", NULL },
	{ ".a", NULL },
	{ "a b", NULL },
	{ "a\\", NULL },
	{ "a\\25", NULL },
	{ "a\\256", NULL },
	{ "\xff.test", NULL },
	{ "0123456789012345678901234567890123456789012345678901234567890123", NULL },
};

START_TEST(text_is_read_and_escaped)
{
	uint8_t name[DNS_NAME_MAX];
	char text[DNS_NAME_TEXT_MAX];
	int size = dns_name_parse(spellings[_i].text, name);

	ck_assert_pstr_eq(size < 0 ? NULL : dns_name_format(name, text), spellings[_i].canonical);
}
END_TEST

static size_t random_name(uint8_t name[DNS_NAME_MAX])
{
	size_t size = 0, wanted = 1 + unit_below(DNS_NAME_MAX);

	while (size + 2 < wanted) {
		size_t length =
			1 + unit_below((uint32_t)MIN(wanted - size - 2, (size_t)DNS_LABEL_MAX));

		for (name[size++] = (uint8_t)length; length > 0; length--)
			name[size++] = (uint8_t)unit_random();
	}
	name[size] = 0;
	return size + 1;
}

START_TEST(any_name_survives_text_and_agrees_with_ldns)
{
	for (int round = 0; round < 3000; round++) {
		uint8_t name[DNS_NAME_MAX], parsed[DNS_NAME_MAX];
		char text[DNS_NAME_TEXT_MAX];
		size_t size = random_name(name);

		ck_assert_int_eq(dns_name_parse(dns_name_format(name, text), parsed), size);
		ck_assert(dns_name_equal(name, parsed));

		ldns_rdf *theirs = ldns_dname_new_frm_str(text);

		ck_assert_uint_eq(ldns_rdf_size(theirs), size);
		ck_assert_mem_eq(ldns_rdf_data(theirs), name, size);
		ldns_rdf_deep_free(theirs);
	}
}
END_TEST

START_TEST(zones_end_at_labels)
{
	const uint8_t *zone = (const uint8_t *)"\1b\4test";

	ck_assert(dns_name_is_within((const uint8_t *)"\1a\1B\4test", zone));
	ck_assert(dns_name_is_within(zone, zone));
	ck_assert(dns_name_is_within(zone, (const uint8_t *)""));
	ck_assert(!dns_name_is_within((const uint8_t *)"\3a\1b\4test", zone));
	ck_assert(!dns_name_is_within((const uint8_t *)"\4test", zone));
}
END_TEST

START_TEST(reverse_names)
{
	static const char *const partial[] = { "2.0.192.in-addr.arpa", "01.2.0.192.in-addr.arpa",
					       "256.2.0.192.in-addr.arpa", "1.2.0.192.ip6.arpa" };
	uint8_t name[DNS_NAME_MAX];
	char text[DNS_NAME_TEXT_MAX];
	struct ip ip, back;

	ip_parse("192.0.2.10", &ip);
	dns_name_of_address(&ip, name);
	ck_assert_str_eq(dns_name_format(name, text), "10.2.0.192.in-addr.arpa");
	ck_assert(dns_name_to_address(name, &back) && ip_equal(&ip, &back));
	ip_parse("2001:db8::1f", &ip);
	dns_name_of_address(&ip, name);
	ck_assert_str_eq(
		dns_name_format(name, text),
		"f.1.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.8.b.d.0.1.0.0.2.ip6.arpa");
	ck_assert(dns_name_to_address(name, &back) && ip_equal(&ip, &back));
	for (size_t i = 0; i < ARRAY_SIZE(partial); i++) {
		dns_name_parse(partial[i], name);
		ck_assert(!dns_name_to_address(name, &back));
	}
}
END_TEST

START_TEST(every_type_survives_text)
{
	char text[DNS_MNEMONIC_MAX];

	for (unsigned type = 0; type <= UINT16_MAX; type += type < 300 ? 1 : 257)
		ck_assert_int_eq(dns_type_parse(dns_type_format((uint16_t)type, text)), type);
	ck_assert_str_eq(dns_type_format(DNS_TYPE_HTTPS, text), "HTTPS");
	ck_assert_int_eq(dns_type_parse("aaaa"), DNS_TYPE_AAAA);
	ck_assert_int_lt(dns_type_parse("TYPE65536"), 0);
	ck_assert_int_lt(dns_type_parse("nonsense"), 0);
}
END_TEST

START_TEST(record_data_stays_on_one_line)
{
	struct dns_record record = { .type = DNS_TYPE_TXT,
				     .data = (const uint8_t *)"\3a\n\"\1b",
				     .data_size = 6 };
	struct strbuf text = { 0 };

	dns_record_format_data(&record, &text);
	ck_assert_str_eq(text.data, "\"a\\010\\\"\" \"b\"");
	strbuf_clear(&text);
	record.data_size = 2;
	dns_record_format_data(&record, &text);
	ck_assert_str_eq(text.data, "\\# 2 0361");
	strbuf_free(&text);
}
END_TEST

UNIT_SUITE("names and text")
{
	tcase_add_loop_test(tests, text_is_read_and_escaped, 0, ARRAY_SIZE(spellings));
	tcase_add_test(tests, any_name_survives_text_and_agrees_with_ldns);
	tcase_add_test(tests, zones_end_at_labels);
	tcase_add_test(tests, reverse_names);
	tcase_add_test(tests, every_type_survives_text);
	tcase_add_test(tests, record_data_stays_on_one_line);
}
