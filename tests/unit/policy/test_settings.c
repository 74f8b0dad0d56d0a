/* How a route's answer is stored, and what its id does and does not depend on. */
#include "fixture.h"

static const char *show_settings(const struct route *route)
{
	static struct strbuf out;

	strbuf_clear(&out);
	if (route->steps[0].kind == STEP_LOCAL) {
		strbuf_printf(&out, "local %u", route->steps[0].ttl);
		return strbuf_text(&out);
	}
	strbuf_printf(&out, "%u-", route->ttl_min);
	if (route->ttl_max != ROUTE_NO_LIMIT)
		strbuf_printf(&out, "%u", route->ttl_max);
	if (route->cache)
		strbuf_printf(&out, " cache=%u", route->cache);
	strbuf_add_text(&out, route->no_cache ? " no-cache" : "");
	strbuf_add_text(&out, route->serve_expired ? "" : " no-expired");
	if (route->speed_check)
		strbuf_printf(&out, " port=%u mode=%d", route->speed_check->methods[0].port,
			      route->speed_check->response_mode);
	if (route->reply_addresses_max != ROUTE_NO_LIMIT)
		strbuf_printf(&out, " most=%u", route->reply_addresses_max);
	return strbuf_text(&out);
}

static const struct scenario {
	const char *config;
	struct {
		const char *query, *settings;
	} cases[10];
} scenarios[] = {
	{ "address /own.test/192.0.2.1\naddress /ads.test/#\n",
	  { { "x.test", "0-" }, { "own.test", "local 600" }, { "ads.test", "local 30" } } },
	{ "rr-ttl-min 60\nrr-ttl-max 600\ndomain-rules /fixed.test/ -rr-ttl 20\n"
	  "domain-rules /high.test/ -rr-ttl-min 900\ndomain-rules /low.test/ -rr-ttl-max 10\n"
	  "domain-rules /a.high.test/ -rr-ttl-max 100\ndomain-rules /a.low.test/ -rr-ttl-min 30\n"
	  "address /own.fixed.test/192.0.2.1\n",
	  { { "x.test", "60-600" },
	    { "a.fixed.test", "20-20" },
	    { "high.test", "900-900" },
	    { "low.test", "10-10" },
	    { "a.high.test", "100-100" },
	    { "a.low.test", "30-30" },
	    { "own.fixed.test", "local 20" } } },
	{ "rr-ttl-reply-max 5\naddress /own.test/192.0.2.1\naddress /ads.test/#\n",
	  { { "own.test", "local 5" }, { "ads.test", "local 5" } } },
	{ "rr-ttl-min 60\ndomain.cache main -max-ttl 3600\ndomain.cache short -max-ttl 30\n"
	  "domain.cache void -size 0\nrule -qtype MX -to a -cache short\n"
	  "rule -qtype NS -to a -cache void\ndomain-rules /fixed.test/ -rr-ttl 90\n",
	  { { "x.test", "60-3600" },
	    { "x.test MX", "30-30 cache=1" },
	    { "fixed.test MX", "90-90 cache=1" },
	    { "x.test NS", "60- cache=2 no-cache" } } },
	{ "bind 127.0.0.1:1\nbind 127.0.0.1:2 -no-cache -no-serve-expired\n"
	  "domain-rules /dyn.test/ -no-cache\ndomain-rules /a.dyn.test/ -no-serve-expired\n"
	  "domain-rules /b.a.dyn.test/ -enable-cache\nrule -qtype MX -to a -no-cache\n"
	  "ip-set -name home -entry 192.0.2.0/24\n"
	  "rule -qtype AAAA -to a -accept-ip home -no-cache\n",
	  { { "dyn.test", "0- no-cache" },
	    { "a.dyn.test", "0- no-cache no-expired" },
	    { "b.a.dyn.test", "0- no-expired" },
	    { "x.test MX", "0- no-cache" },
	    { "x.test AAAA", "0-" },
	    { "x.test A ::1 1", "0- no-cache no-expired" } } },
	{ "serve-expired no\nmax-reply-ip-num 3\n", { { "x.test", "0- no-expired most=3" } } },
	{ "bind 127.0.0.1:1\nbind 127.0.0.1:2 -no-speed-check\nspeed-check-mode tcp:80\n"
	  "domain-rules /off.test/ -c none\ndomain-rules /tls.test/ -c tcp:443\n"
	  "domain-rules /a.tls.test/ -r fastest-ip\n",
	  { { "x.test AAAA", "0- port=80 mode=0 most=8" },
	    { "x.test HTTPS", "0-" },
	    { "x.test A ::1 1", "0-" },
	    { "off.test", "0-" },
	    { "tls.test", "0- port=443 mode=0 most=8" },
	    { "a.tls.test", "0- port=443 mode=1 most=8" } } },
};

START_TEST(settings_follow_the_most_specific_line)
{
	const struct scenario *scenario = &scenarios[_i];
	char *text = xasprintf(SERVERS "%s", scenario->config);
	const struct policy *policy = make_policy(text);

	for (size_t i = 0; i < ARRAY_SIZE(scenario->cases) && scenario->cases[i].query; i++) {
		struct route route = route_of(policy, scenario->cases[i].query);
		const char *settings = show_settings(&route);

		ck_assert_msg(strcmp(settings, scenario->cases[i].settings) == 0, "%s: %s, not %s",
			      scenario->cases[i].query, settings, scenario->cases[i].settings);
	}
	policy_release(policy);
	free(text);
}
END_TEST

#define HOME "ip-set -name home -entry 192.0.2.0/24\n"
#define TESTED HOME "final -to a -accept-ip home -fallback b\n"

/* Whether the stored answer for x.test outlives a change from one configuration to the other. */
static const struct id_case {
	const char *before, *after;
	bool same;
} id_cases[] = {
	{ "", "\n\naddress /ads.test/#\nnameserver /y.test/a\n", true },
	{ "", "serve-expired no\nrr-ttl-reply-max 5\ncache-size 99\n", true },
	{ "", "bind 127.0.0.1:1 -no-cache\nrule -client 127.0.0.1 -to default\n", true },
	{ "", "server 127.0.0.9 -group a -e\n", true },
	{ "nameserver /x.test/a\n", "domain-set -name s -entry test\nrule -domain s -to a\n",
	  true },
	{ "final -to a\n", "selector s -member a -member b\nfinal -to s\n", true },
	{ "domain.cache m\nrule -to a -cache m\n",
	  "domain.cache k\ndomain.cache m\nrule -to a -cache m\n", true },
	{ TESTED,
	  "ip-set -name z -entry 192.0.2.0/25 -entry 192.0.2.128/25\n"
	  "rule -to a -accept-ip z\nrule -to b\n",
	  true },
	{ "", "final -to a\n", false },
	{ "", "server 127.0.0.9\n", false },
	{ "", "rr-ttl-min 5\n", false },
	{ "", "domain-rules /x.test/ -rr-ttl-max 5\n", false },
	{ "", "negative-ttl-max 5\n", false },
	{ "", "speed-check-mode ping\n", false },
	{ "", "domain.cache m\nrule -to default -cache m\n", false },
	{ "ignore-ip 192.0.2.1\n", "ignore-ip 192.0.2.2\n", false },
	{ "ignore-ip 192.0.2.1\n", "bogus-nxdomain 192.0.2.1\n", false },
	{ "ignore-ip 192.0.2.1\n", "ignore-ip 192.0.2.1\ndomain-rules /x.test/ -no-ignore-ip\n",
	  false },
	{ "cname /x.test/y.test\n", "cname /x.test/y.test\nnameserver /y.test/a\n", false },
	{ TESTED, TESTED "ip-set -name home -entry 10.0.0.0/8\n", false },
	{ TESTED, HOME "final -to b -accept-ip home -fallback a\n", false },
	{ TESTED, HOME "final -to a -accept-ip home -fallback block\n", false },
	{ "fakeip -inet4 198.18.0.0/15\n", "fakeip -inet4 198.18.0.0/15\nfinal -to fakeip\n",
	  false },
};

static uint32_t id_under(const char *config)
{
	char *text = xasprintf(SERVERS "%s", config);
	const struct policy *policy = make_policy(text);
	uint32_t id = route_of(policy, "x.test").id;

	policy_release(policy);
	free(text);
	return id;
}

START_TEST(the_id_depends_only_on_what_shapes_the_answer)
{
	for (const struct id_case *one = id_cases; one < id_cases + ARRAY_SIZE(id_cases); one++)
		ck_assert_msg((id_under(one->before) == id_under(one->after)) == one->same, "%s",
			      one->after);
}
END_TEST

/* The resolver is asked for the target, and must find the same route for it. */
START_TEST(an_alias_has_the_id_of_its_target)
{
	const struct policy *policy =
		make_policy(SERVERS "cname /x.test/y.test\ndomain-rules /x.test/ -rr-ttl 5\n"
				    "domain.cache own\ndomain-set -name x -entry x.test\n"
				    "rule -domain x -to a -cache own\nnameserver /y.test/b\n");

	ck_assert_uint_eq(route_of(policy, "x.test").id, route_of(policy, "y.test").id);
	policy_release(policy);
}
END_TEST

static uint64_t accept_id_under(const char *text)
{
	const struct policy *policy = make_policy(text);
	uint64_t id = route_of(policy, "x.test").steps[0].accept_id;

	policy_release(policy);
	return id;
}

START_TEST(an_accept_id_follows_the_set_and_the_group)
{
	uint64_t id = accept_id_under(SERVERS TESTED);

	ck_assert(id == accept_id_under(SERVERS HOME "rule -to a -accept-ip home\n"));
	ck_assert(id != accept_id_under(SERVERS HOME "rule -to b -accept-ip home\n"));
	ck_assert(id != accept_id_under(SERVERS TESTED "server 127.0.0.9 -group a\n"));
	ck_assert(id != accept_id_under(SERVERS TESTED "ip-set -name home -entry ::1\n"));
}
END_TEST

/* Cache files hold route ids: if one of these changes, an upgrade finds nothing in them. */
START_TEST(ids_are_the_same_in_every_release)
{
	const struct policy *plain = make_policy(SERVERS);
	const struct policy *rich =
		make_policy(SERVERS TESTED "rr-ttl-min 5\nignore-ip 10.0.0.0/8\n"
					   "speed-check-mode ping,tcp:443\n");

	ck_assert_uint_eq(route_of(plain, "x.test").id, 1709572610U);
	ck_assert_uint_eq(route_of(rich, "x.test").id, 4293156972U);
	policy_release(plain);
	policy_release(rich);
}
END_TEST

UNIT_SUITE("settings")
{
	tcase_add_loop_test(tests, settings_follow_the_most_specific_line, 0,
			    ARRAY_SIZE(scenarios));
	tcase_add_test(tests, the_id_depends_only_on_what_shapes_the_answer);
	tcase_add_test(tests, ids_are_the_same_in_every_release);
	tcase_add_test(tests, an_alias_has_the_id_of_its_target);
	tcase_add_test(tests, an_accept_id_follows_the_set_and_the_group);
}
