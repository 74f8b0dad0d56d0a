#include "fixture.h"

#define TWO_LISTENERS "bind 127.0.0.1:1\nbind 127.0.0.1:2"

static const struct count_case {
	const char *config;
	unsigned views;
} count_cases[] = {
	{ TWO_LISTENERS "\nbind-tcp 127.0.0.1:1\naddress /x.test/#\nrule -qtype MX -to a\n", 1 },
	{ TWO_LISTENERS " -no-speed-check -no-rule-addr -no-rule-soa -no-rules\n", 1 },
	{ TWO_LISTENERS " -acl\nclient-rules 10.0.0.0/8\n", 1 },
	{ TWO_LISTENERS " -group a\nclient-rules 10.0.0.0/8 -group a\n", 2 },
	{ TWO_LISTENERS "\nrule -client 10.0.0.0/8,192.168.0.0/16 -to a\n", 2 },
	{ TWO_LISTENERS "\nrule -client 203.0.113.0/24 -to a\n", 1 },
	{ TWO_LISTENERS " -name n\nrule -listener n -to a\nrule -client ::1 -to b\n", 4 },
	{ "fakeip -inet4 198.18.0.0/15\nfinal -to fakeip\n", 2 },
};

START_TEST(pairs_that_no_rule_tells_apart_share_a_view)
{
	for (size_t i = 0; i < ARRAY_SIZE(count_cases); i++) {
		char *text = xasprintf(SERVERS "%s", count_cases[i].config);
		const struct policy *policy = make_policy(text);

		ck_assert_msg(policy_view_count(policy) == count_cases[i].views, "%u views: %s",
			      policy_view_count(policy), count_cases[i].config);
		ck_assert_uint_eq(view_of(policy, ". A 127.0.0.1 0"), 0);
		ck_assert_uint_eq(view_of(policy, ". A 203.0.113.1 internal"), 0);
		policy_release(policy);
		free(text);
	}
}
END_TEST

static const struct access_case {
	const char *config;
	const char *allowed[6], *refused[6];
} access_cases[] = {
	{ "",
	  { "127.0.0.1", "::1", "10.9.8.7", "192.168.1.1", "fe80::1", "fd00::1" },
	  { "203.0.113.1", "2001:db8::1", "172.32.0.0", "::", "::1 7",
	    "ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff" } },
	{ "acl-allow 203.0.113.0/24\n",
	  { "203.0.113.0", "203.0.113.255" },
	  { "203.0.112.255", "203.0.114.0", "10.0.0.1" } },
	{ "acl-allow ::/0\n", { "2001:db8::1", "::1" }, { "203.0.113.1" } },
	{ "acl-allow 0.0.0.0/0\n", { "0.0.0.0", "255.255.255.255" }, { "2001:db8::1" } },
	{ "acl-enable yes\nclient-rules 10.1.0.0/16\n",
	  { "10.1.0.1", "10.2.0.1 internal", "10.2.0.1 bootstrap" },
	  { "10.2.0.1", "127.0.0.1" } },
	{ TWO_LISTENERS " -acl\nip-set -name s -entry 10.1.0.0/16\nclient-rules ip-set:s\n",
	  { "10.2.0.1 0", "10.1.0.1 1" },
	  { "10.2.0.1 1" } },
};

static bool allows(const struct policy *policy, const char *client)
{
	char *query = xasprintf(". A %s", client);
	bool allowed = view_of(policy, query) != POLICY_VIEW_REFUSED;

	free(query);
	return allowed;
}

START_TEST(only_allowed_clients_get_a_view)
{
	const struct access_case *one = &access_cases[_i];
	char *text = xasprintf(SERVERS "%s", one->config);
	const struct policy *policy = make_policy(text);

	for (size_t i = 0; i < ARRAY_SIZE(one->allowed); i++) {
		ck_assert_msg(!one->allowed[i] || allows(policy, one->allowed[i]), "allowed %zu",
			      i);
		ck_assert_msg(!one->refused[i] || !allows(policy, one->refused[i]), "refused %zu",
			      i);
	}
	policy_release(policy);
	free(text);
}
END_TEST

START_TEST(a_range_ends_where_the_view_changes)
{
	const struct policy *policy = make_policy(SERVERS "rule -client 10.1.0.0/16 -to a\n");
	struct ip client = parse_query(". A 10.2.3.4").client;
	struct view_range range = policy_find_view(policy, 0, &client);
	struct ip first = ip_from_number(range.first), last = ip_from_number(range.last);
	char text[IP_TEXT_MAX];

	ck_assert_str_eq(ip_format(&first, text), "10.2.0.0");
	ck_assert_str_eq(ip_format(&last, text), "10.255.255.255");
	policy_release(policy);
}
END_TEST

START_TEST(a_view_that_is_gone_counts_as_the_first)
{
	const struct policy *policy = make_policy(SERVERS "final -to a\n");
	struct policy_scratch *scratch = policy_scratch_new(policy);
	struct query query = parse_query("x.test");
	struct route route;

	policy_route(policy, scratch, 1, &query.question, &route);
	ck_assert_str_eq(route.steps[0].group->name, "a");
	policy_scratch_free(scratch);
	policy_release(policy);
}
END_TEST

START_TEST(too_many_views_are_an_error)
{
	struct strbuf text = { 0 };
	struct diag diag = { 0 };

	strbuf_add_text(&text, SERVERS);
	for (unsigned i = 1; i <= 64; i++)
		strbuf_printf(&text,
			      "bind 127.0.0.1:%u -name n%u\nrule -listener n%u -to a\n"
			      "rule -client 10.0.0.%u -to b\n",
			      i, i, i, i);
	ck_assert_ptr_null(try_policy(strbuf_text(&text), NULL, &diag));
	ck_assert_ptr_nonnull(strstr(diag.first_error.text, "more than 4096 kinds of client"));
	strbuf_free(&text);
}
END_TEST

UNIT_SUITE("views")
{
	tcase_add_test(tests, pairs_that_no_rule_tells_apart_share_a_view);
	tcase_add_loop_test(tests, only_allowed_clients_get_a_view, 0, ARRAY_SIZE(access_cases));
	tcase_add_test(tests, a_range_ends_where_the_view_changes);
	tcase_add_test(tests, a_view_that_is_gone_counts_as_the_first);
	tcase_add_test(tests, too_many_views_are_an_error);
}
